"""Is a tree a cone? Fit, test and diagnose the volumes of 31 black cherry trees.

Run it with `python -m glm_core`, and copy it as the start of your own analysis.

The data are R's `trees`, from Ryan, Joiner and Ryan (1976), The Minitab Student Handbook.
"""

import numpy as np

import glm_core as glm

# fmt: off
GIRTH = [  # the diameter, in inches
    8.3, 8.6, 8.8, 10.5, 10.7, 10.8, 11.0, 11.0, 11.1, 11.2, 11.3, 11.4, 11.4, 11.7, 12.0, 12.9,
    12.9, 13.3, 13.7, 13.8, 14.0, 14.2, 14.5, 16.0, 16.3, 17.3, 17.5, 17.9, 18.0, 18.0, 20.6,
]
HEIGHT = [  # feet
    70, 65, 63, 72, 81, 83, 66, 75, 80, 75, 79, 76, 76, 69, 75, 74,
    85, 86, 71, 64, 78, 80, 74, 72, 77, 81, 82, 80, 80, 80, 87,
]
VOLUME = [  # cubic feet
    10.3, 10.3, 10.2, 16.4, 18.8, 19.7, 15.6, 18.2, 22.6, 19.9, 24.2, 21.0, 21.4, 21.3, 19.1, 22.2,
    33.8, 27.4, 25.7, 24.9, 34.5, 31.7, 36.3, 38.3, 42.6, 55.4, 55.7, 58.3, 51.5, 51.0, 77.0,
]
# fmt: on


def main() -> None:
    X = np.column_stack([np.ones(len(VOLUME)), np.log(GIRTH), np.log(HEIGHT)])
    fit = glm.fit(X, np.log(VOLUME), names=["Intercept", "log Girth", "log Height"])
    print("Log volume of black cherry trees (Ryan, Joiner and Ryan, 1976)\n")
    print(glm.summary(fit))

    print("\nA cone's volume goes as girth^2 * height, so test that the slopes are (2, 1).")
    print("SSE_H0 = SSE + Q, in the columns sse_h0, sse and Q:\n")
    print(glm.f_test(fit, K=[[0, 1, 0], [0, 0, 1]], mu=[2, 1]))

    jackknife, cook = glm.jackknife_residuals(fit), glm.cooks_distance(fit)
    for measure, size in [("jackknife residual", abs(jackknife)), ("Cook's distance", cook)]:
        print(f"\nThe most influential trees, by {measure}")
        print(" row  girth  height  volume  jackknife    Cook")
        for i in np.argsort(-size)[:3]:
            tree = f"{i:4}  {GIRTH[i]:5}  {HEIGHT[i]:6}  {VOLUME[i]:6}"
            print(f"{tree}  {jackknife[i]:9.4f}  {cook[i]:.4f}")


if __name__ == "__main__":
    main()
