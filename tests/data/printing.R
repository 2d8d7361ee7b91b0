# Writes printing.json: a small data set, and R's values for the numbers in our printed tables.
# Needs car, clubSandwich, lmerTest, lmtest and jsonlite. Run: Rscript tests/data/printing.R
suppressMessages({library(car); library(clubSandwich); library(lmerTest); library(lmtest)})

plain <- function(x) if (is.null(dim(x))) as.vector(x) else matrix(as.matrix(x), nrow(x))
each_plain <- function(...) lapply(list(...), plain)

set.seed(3)
n <- 18
d <- data.frame(x = c(sample(1:5, n - 1, TRUE), 12), g = rep(c("a", "b", "c"), 6),
                z = round(rnorm(n), 1), unit = rep(1:6, each = 3), weight = 1 + 1:n %% 4)
d$u <- round(d$x + 2 * rnorm(6)[d$unit] + rnorm(n) + 9 * (1:n == n), 3) + 5
d$v <- round(2 * (d$g == "b") + rnorm(n), 3) + 9
d$w <- round(d$x / 2 + rnorm(n), 1) + 7

regression <- function(response, weights = NULL) {
  fit <- lm(reformulate(c("x", "g"), response), d, weights = weights)
  s <- summary(fit)
  F <- s$fstatistic
  t <- rstudent(fit)
  p <- 2 * pt(-abs(t), fit$df.residual - 1)
  sse <- deviance(fit)
  cells <- update(fit, . ~ interaction(x, g))
  squares <- summary(lm(weighted.residuals(fit)^2 ~ x + g, d))$r.squared
  each_plain(
    quantiles = quantile(s$residuals), coefficients = coef(s), sigma = s$sigma,
    r_squared = c(s$r.squared, s$adj.r.squared), F = c(F[1], pf(F[1], F[2], F[3], lower.tail = FALSE)),
    sum_sq = c(F[1] * F[2] * s$sigma^2, sse), anova1 = anova(fit), anova2 = Anova(fit)[c(2, 1, 3, 4)],
    drop1 = drop1(fit, test = "F"), add1 = add1(fit, ~ . + z, test = "F"),
    bonferroni = confint(fit, level = 1 - 0.1 / 4), variance = sse / qchisq(c(0.95, 0.05), 14),
    covariance = vcov(fit), outliers = cbind(t, p, pmin(n * p, 1)),
    influence = cbind(hatvalues(fit), rstandard(fit), t, cooks.distance(fit), dffits(fit), covratio(fit)),
    press = sum(rstandard(fit, type = "pred")^2), dfbeta = dfbeta(fit), dfbetas = dfbetas(fit),
    lack_of_fit = anova(fit, cells), breusch_pagan = c(n * squares, pchisq(n * squares, 3, lower.tail = FALSE)),
    gvif = vif(fit), new = predict(fit, d[1:2, ], interval = "prediction", weights = 1, level = 0.8),
    durbin_watson = unlist(dwtest(formula(fit), data = d, alternative = "greater")[c("statistic", "p.value")]))
}

robust <- function(response) {
  fit <- lm(reformulate(c("x", "g"), response), d)
  V <- vcovCR(fit, d$unit, "CR2")
  wald <- function(j) unlist(Wald_test(fit, constrain_zero(j), V)[c("df_num", "df_denom", "Fstat", "p_val")])
  tests <- as.data.frame(coef_test(fit, V))[c("beta", "SE", "tstat", "p_Satt", "df_Satt")]
  each_plain(coefficients = tests, overall = wald(2:4), x = wald(2), g = wald(3:4))
}

mixed <- function() {
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
  fit <- lmer(u ~ x + g + (1 | unit), d, control = control)
  each_plain(coefficients = coef(summary(fit))[, c(1, 2, 4, 5, 3)], sigma = sigma(fit),
             log_likelihood = logLik(fit), overall = contest(fit, diag(4)[-1, ])[3:6],
             anova = anova(fit, type = 2)[3:6], sd = as.data.frame(VarCorr(fit))$sdcor,
             effects = as.data.frame(ranef(fit))[c("condval", "condsd")],
             likelihood_ratio = unlist(ranova(fit)[2, c("LRT", "Df", "Pr(>Chisq)")]))
}

several <- function() {
  fit <- lm(cbind(u, v, w) ~ x + g, d)
  criterion <- function(test) summary(manova(fit), test = test)$stats[1:2, ]
  within <- suppressWarnings(summary(Anova(fit, idata = data.frame(t = factor(1:3)), idesign = ~t)))
  last <- function(test) summary(manova(update(fit, . ~ g + x)), test = test)$stats[2, ]
  each_plain(wilks = criterion("Wilks"), pillai = criterion("Pillai"),
             x_last = t(sapply(c("Wilks", "Pillai", "Hotelling-Lawley", "Roy"), last)),
             within = unclass(within$univariate.tests)[4:6, c(5, 2, 4, 6)],
             adjusted = unclass(within$pval.adjustments), mauchly = unclass(within$sphericity.tests)[1, ])
}

reference <- list(data = d, u = regression("u"), v = regression("v"), weighted = regression("u", d$weight),
                  robust = list(u = robust("u"), v = robust("v")), mixed = mixed(), several = several())
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
jsonlite::write_json(reference, file.path(dirname(script), "printing.json"),
                     digits = 10, auto_unbox = TRUE, dataframe = "columns", rownames = FALSE, na = "null")
