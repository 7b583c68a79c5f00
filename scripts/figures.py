"""Make all 14 figures of Lee (2001) in figures/, from nothing."""

from environment import ROOT, call, prepare

# In the paper's order, with the runs that it shows where it picks some.
FIGURES = [
    ("survey", "cases exact-comparison scaling-functions light-flank oscillation", ""),
    ("survey", "spectrum-evolution self-similar-approach", "mu1over3_nu1over3_"),
    ("survey", "borderline-growth borderline-slopes gelling-slopes gel-time", ""),
    ("postgel", "gelation-evolution gelation-collapse", "mu1over3_nu1_"),
    ("survey", "runaway-tail", "mu1over3_nu2_ mu1over3_nu7over6_"),
]

if __name__ == "__main__":
    coagsurvey = [prepare("--editable", "."), "-m", "coagsurvey"]
    folder = ROOT / "figures"
    folder.mkdir(exist_ok=True)
    call(*coagsurvey, "run", ROOT / "configs/fig1.yaml", "-o", folder / "survey.h5")
    call(*coagsurvey, "run", ROOT / "configs/postgel.yaml", "-o", folder / "postgel.h5")
    for results, figures, runs in FIGURES:
        options = [f"--figure={name}" for name in figures.split()]
        options += [f"--run={name}" for name in runs.split()]
        call(*coagsurvey, "plot", folder / f"{results}.h5", "-o", folder, *options)
