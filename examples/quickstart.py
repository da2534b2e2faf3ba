"""The whole job on US Treasury yields: compare ranks, fit, summarise, forecast and plot."""

import arviz as az
import pymc as pm

import pymc_cvar as cvar


def report(idata):
    variables = ["beta_free", "alpha", "Sigma", "B"]
    r_hat, ess = az.rhat(idata, var_names=variables), az.ess(idata, var_names=variables)
    print(az.summary(idata, var_names=["beta_free", "alpha"]).to_string())
    print(f"Largest R-hat: {max(float(r_hat[name].max()) for name in variables):.4f}")
    print(f"Smallest ESS: {min(float(ess[name].min()) for name in variables):.0f}")


def main():
    yields = cvar.load_data("treasury")[["3M", "1Y", "3Y", "10Y"]]
    print("The first run compiles the samplers, which takes a minute or so.\n")

    ranks = cvar.compare_ranks(yields, lags=2, random_seed=1)
    print(ranks)

    print("\nRank 2 through pm.sample()")
    with cvar.CVAR(yields, rank=2, lags=2):
        report(pm.sample(chains=4, random_seed=1))

    print("\nRank 2 through fit()")
    idata = cvar.fit(yields, rank=2, lags=2, random_seed=1)
    report(idata)
    print(f"\n{cvar.summary(idata)}")

    paths = ranks.forecast(12)
    print("\nMedian forecast, averaged over ranks")
    print(paths.median(["chain", "draw"]).to_pandas().round(2))
    axes = cvar.plot_forecast(paths, history=yields)
    axes.flat[0].figure.savefig("forecast.png")
    print("\nSaved forecast.png")


if __name__ == "__main__":
    main()
