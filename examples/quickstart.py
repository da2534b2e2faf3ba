"""US Treasury yields: a whole analysis in one call, and then a model in a PyMC block."""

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

    analysis = cvar.analyze(yields, auto=True, random_seed=1)
    print(analysis)
    analysis.to_html("yields.html")
    print("\nSaved yields.html")

    print("\nRank 2 with Gaussian errors, through pm.sample()")
    with cvar.CVAR(yields, rank=2, lags=2):
        report(pm.sample(chains=4, random_seed=1))

    print("\nThe same through fit()")
    report(cvar.fit(yields, rank=2, lags=2, random_seed=1))

    paths = analysis.forecast(12)
    print("\nMedian forecast, averaged over ranks")
    print(paths.median(["chain", "draw"]).to_pandas().round(2))
    axes = cvar.plot_forecast(paths, history=yields)
    axes.flat[0].figure.savefig("forecast.png")
    print("\nSaved forecast.png")


if __name__ == "__main__":
    main()
