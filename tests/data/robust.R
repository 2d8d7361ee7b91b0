# Makes robust.json from sandwich and clubSandwich. Run from the root: Rscript tests/data/robust.R
suppressMessages({
  library(clubSandwich)
  library(nlme)
  library(sandwich)
})
set.seed(1)
sizes <- c(1, 2, 2, 3, 3, 4, 5, 6, 6, 8, 12, 20)
n <- sum(sizes)
g <- sample(rep(seq_along(sizes), sizes))
d <- data.frame(g = g, h = sample(rep(1:9, length.out = n)), x = round(rnorm(n), 2))
d$z <- round(rexp(n), 2)
d$treated <- as.numeric(g %% 3 == 0)
d$w <- round(runif(n, 0.3, 4), 1)
d$y <- round(1 + d$x + rnorm(12)[g] + rnorm(9)[d$h] * (1 + d$x) + rnorm(n) * (1 + d$z), 2)
d$t <- ave(g, g, FUN = function(v) sample(length(v) + 2, length(v)))

plain <- function(V) unname(matrix(V, nrow(V)))
htz <- function(fit, V, columns) {
  test <- Wald_test(fit, constrain_zero(columns), V, test = "HTZ")
  c(test$Fstat, test$df_denom, test$p_val)
}

every_kind <- function(X, y) {
  fit <- lm(y ~ 0 + X)
  line <- lm(y ~ 0 + X[, c(1, 4)])
  both <- d[c("g", "h")]
  found <- list()
  for (kind in c("HC0", "HC1", "HC2", "HC3")) found[[kind]] <- plain(vcovHC(fit, type = kind))
  for (kind in c("CR0", "CR1S", "CR2", "CR3")) {
    found[[sub("S", "", kind)]] <- plain(vcovCR(fit, d$g, type = kind))
  }
  V <- vcovCR(fit, d$g, type = "CR2")
  tests <- coef_test(fit, V)
  c(found, list(
    df = tests$df_Satt, pvalue = tests$p_Satt, htz2 = htz(fit, V, 2:3), htz3 = htz(fit, V, 2:4),
    two_way = plain(vcovCL(line, cluster = both, type = "HC1")),
    two_way_CR0 = plain(vcovCL(line, cluster = both, type = "HC0", cadjust = FALSE)),
    indefinite = plain(vcovCL(fit, cluster = both, type = "HC1")),
    HAC = plain(NeweyWest(fit, lag = 3, prewhite = FALSE, adjust = FALSE)),
    DK = plain(vcovPL(fit, order.by = d$h, cluster = d$g, lag = 2, adjust = FALSE))
  ))
}

X <- model.matrix(~ x + z + treated, d)
S <- outer(g, g, "==") * 0.4 + diag(0.6, n)
L <- t(chol(S))

indicators <- lm(y ~ x + z + factor(g), d)
V <- vcovCR(indicators, d$g, type = "CR2")
slopes <- coef_test(indicators, V, coefs = 2:3)

# The mean of the other clusters and of the last, which has an indicator, weighted 7 to 1.
alone <- lm(y ~ x + z + I(g == 12), d)
K <- rbind(c(1, 0, 0, 1 / 8), c(0, 1, 0, 0))
V_alone <- vcovCR(alone, d$g, type = "CR2")
slight <- linear_contrast(alone, V_alone, K[1, , drop = FALSE])
slight_joint <- Wald_test(alone, K, V_alone, test = "HTZ")

# clubSandwich's CR2 for these fits adjusts the residuals before whitening, and so is another one.
at_reml <- function(fit) {
  kinds <- c(CR0 = "CR0", CR1 = "CR1S", CR3 = "CR3")
  lapply(kinds, function(kind) plain(vcovCR(fit, type = kind)))
}
sorted <- d[order(d$g, d$t), ]
tight <- list(tolerance = 1e-12, msTol = 1e-12, niterEM = 500)

values <- list(
  random_intercept = at_reml(lme(y ~ x + z + treated, sorted, ~ 1 | g, control = tight)),
  ar1 = at_reml(gls(y ~ x + z + treated, sorted, corAR1(0.2, form = ~ t | g))),
  data = d,
  slight = list(
    se = slight$SE, df = slight$df,
    htz = c(slight_joint$Fstat, slight_joint$df_denom, slight_joint$p_val)
  ),
  ordinary = every_kind(X, d$y),
  weighted = every_kind(X * sqrt(d$w), d$y * sqrt(d$w)),
  equicorrelated = every_kind(solve(L, X), solve(L, d$y))[
    c("CR0", "CR1", "CR2", "CR3", "df", "pvalue", "htz2", "htz3")
  ],
  indicators = list(
    CR2 = slopes$SE, df = slopes$df_Satt, htz = htz(indicators, V, 2:3),
    CR1 = sqrt(diag(plain(vcovCR(indicators, d$g, type = "CR1S"))))[2:3]
  )
)
jsonlite::write_json(values, "tests/data/robust.json", digits = I(15), dataframe = "columns")
