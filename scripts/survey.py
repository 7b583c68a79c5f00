"""Run the survey of Lee (2001) into out.h5 and print its analysis, installing what that needs."""

from environment import ROOT, call, prepare

if __name__ == "__main__":
    python = prepare("--editable", ".")
    call(python, "-m", "coagsurvey", "run", ROOT / "configs/fig1.yaml")
    call(python, "-m", "coagsurvey", "analyze", "out.h5")
