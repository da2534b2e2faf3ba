"""An analysis as its user reads it."""

import pymc_cvar as cvar

QUICK = {"errors": "gaussian", "random_seed": 0, "progressbar": False}


def section(analysis, title):
    """As one line, or as Python if it holds a call."""
    [text] = [
        b.partition("\n")[2] for b in str(analysis).split("\n\n") if b.startswith(title + "\n")
    ]
    return text if "cvar.analyze(" in text else " ".join(text.split())


def headline(analysis):
    return analysis._contents.findings[0].sentences[0]


def run(calls, **tables):
    namespace = {"cvar": cvar, **tables}
    exec(calls, namespace)
    return namespace
