# Writes reference.json: data sets from R's `datasets` package, and R's results on them.
# Needs car, emmeans, multcomp, nlme and jsonlite. Run: Rscript tests/data/reference.R
suppressMessages({library(car); library(emmeans); library(multcomp); library(nlme)})

plain <- function(x) if (is.null(dim(x))) as.vector(x) else matrix(as.matrix(x), nrow(x))
variances <- function(frame) 1 + seq_len(nrow(frame)) %% 4

regression <- function(formula, data, w = NULL) {
  data$w <- w
  fit <- if (is.null(w)) lm(formula, data) else lm(formula, data, weights = w)
  s <- summary(fit)
  X <- model.matrix(fit)
  new <- data[c(2, 5, 9), ]
  K <- rbind(c(0, 1, -1, rep(0, ncol(X) - 3)), c(0, 0, 2, rep(1, ncol(X) - 3)))
  test <- linearHypothesis(fit, K, c(0.5, -1))
  lapply(Filter(Negate(is.null), list(
    X = X, y = model.response(model.frame(fit)), weights = w, coefficients = coef(s),
    cov = vcov(fit), fitted = fitted(fit), residuals = residuals(fit),
    quantiles = quantile(s$residuals), sigma = s$sigma, r_squared = c(s$r.squared, s$adj.r.squared),
    overall = s$fstatistic, likelihood = c(logLik(fit), AIC(fit), BIC(fit)),
    correlation = summary(fit, correlation = TRUE)$correlation,
    K = K, hypothesis = unlist(test[2, c("Sum of Sq", "F", "Pr(>F)")]),
    confint = confint(fit, level = 0.9), mean = predict(fit, new, interval = "confidence"),
    new = predict(fit, new, interval = "prediction", weights = c(1, 2, 4)),
    leverage = hatvalues(fit), standardized_residuals = rstandard(fit),
    jackknife_residuals = rstudent(fit), deleted_sigma = influence(fit)$sigma,
    cooks_distance = cooks.distance(fit), dffits = dffits(fit), covratio = covratio(fit),
    dfbeta = dfbeta(fit), dfbetas = dfbetas(fit), press = sum(rstandard(fit, type = "pred")^2),
    outlier = unlist(outlierTest(fit, n.max = 1, cutoff = Inf)[c("rstudent", "p")]), vif = vif(fit)
  )), plain)
}

autoregression <- function(rho) {
  data <- data.frame(level = as.vector(LakeHuron), year = as.vector(time(LakeHuron)))
  fit <- gls(level ~ year, data, corAR1(rho, fixed = TRUE), method = "ML")
  lapply(list(X = cbind(1, data$year), y = data$level, rho = rho,
              coefficients = summary(fit)$tTable, likelihood = c(logLik(fit), AIC(fit), BIC(fit))), plain)
}

cars <- transform(mtcars, f = factor(cyl), g = factor(am), x = wt, y = mpg)[c("f", "g", "x", "y")]
cars$w <- 1 / variances(cars)
plots <- transform(npk, f = N, g = P, h = K, y = yield)[-c(1, 6, 11, 12), c("f", "g", "h", "y")]
plots$w <- 1 / variances(plots)

tables <- function(formula, data) {
  fit <- lm(formula, data, weights = w)
  old <- options(contrasts = c("contr.sum", "contr.poly"))
  on.exit(options(old))
  by_term <- function(table) {
    kept <- setdiff(rownames(table), c("(Intercept)", "Residuals", "<none>"))
    list(terms = I(kept), values = plain(table[kept, ]))
  }
  columns <- c("Df", "Sum Sq", "F value", "Pr(>F)")
  list(`1` = by_term(anova(fit)[columns]), `2` = by_term(Anova(fit, type = 2)[columns]),
       `3` = by_term(Anova(lm(formula, data, weights = w), type = 3)[columns]),
       drop1 = by_term(drop1(fit, test = "F")[c("Df", "Sum of Sq", "F value", "Pr(>F)", "AIC")]))
}

means <- function() {
  fit <- lm(y ~ f * g + poly(x, 2), cars, weights = w)
  m <- suppressMessages(emmeans(fit, "f"))
  numbers <- function(table, columns) plain(as.data.frame(table)[columns])
  pairs_by <- function(adjust) numbers(summary(pairs(m), infer = TRUE, adjust = adjust),
                                       c("estimate", "SE", "lower.CL", "upper.CL", "p.value"))
  set.seed(1)
  joint <- glht(lm(y ~ f + x, cars, weights = w), mcp(f = "Dunnett"))
  list(means = numbers(m, c("emmean", "SE")),
       at = numbers(suppressMessages(emmeans(fit, "f", at = list(x = 3, g = "1"))), c("emmean", "SE")),
       effects = numbers(contrast(m, "eff"), c("estimate", "SE")),
       tukey = pairs_by("tukey"), bonferroni = pairs_by("bonferroni"), `scheffe-span` = pairs_by("scheffe"),
       dunnett = plain(summary(joint)$test$pvalues), dunnett_interval = plain(confint(joint)$confint))
}

sprays <- function() {
  set.seed(1)
  joint <- glht(lm(sqrt(count) ~ spray, InsectSprays[-(1:5), ]), mcp(spray = "Tukey"))
  plain(summary(joint, test = adjusted(maxpts = 2e6, abseps = 1e-5))$test$pvalues)
}

cars$k <- mtcars$gear
cars$z <- mtcars$drat
cars$v <- mtcars$am
spelled <- c("0 + x", "x + I(x^2)", "poly(x, 2)", "factor(k)", "ordered(f)", "f + g", "f * x",
             "x + f:x", "x + offset(z)")
formula_fit <- function(rhs, data) {
  fit <- lm(as.formula(paste("y ~", rhs)), data)
  list(beta = I(plain(coef(fit))), fitted = plain(fitted(fit)))
}

reference <- list(
  data = list(Formaldehyde = Formaldehyde, InsectSprays = InsectSprays, OrchardSprays = OrchardSprays,
              warpbreaks = warpbreaks, trees = trees, cars = cars, plots = plots),
  regression = list(stackloss = regression(stack.loss ~ Air.Flow + Water.Temp + Acid.Conc., stackloss),
                    swiss = regression(Fertility ~ Agriculture + Education + Catholic, swiss, 1 / variances(swiss)),
                    mtcars = regression(mpg ~ wt + hp + qsec, mtcars, mtcars$carb)),
  gls = autoregression(0.7),
  anova = list(cars = sapply(c("f * g", "f * g + x", "f * x", "f + g + f:x", "x + f:x", "f + f:g", "g * poly(x, 2)",
                               "f + f:x", "x + x:z", "x:z + f:x:z", "f * g + f:g:x", "f + f:g + f:x + f:g:x", "f * v"),
                             function(rhs) tables(as.formula(paste("y ~", rhs)), cars), simplify = FALSE),
               plots = list(`f * g * h` = tables(y ~ f * g * h, plots))),
  means = means(),
  sprays = sprays(),
  codings = lapply(list(treatment = contr.treatment(5), sum = contr.sum(5), helmert = contr.helmert(5),
                        polynomial = contr.poly(5)), plain),
  poly = list(values = plain(unclass(poly(cars$x, 4))[, ]), new = plain(predict(poly(cars$x, 4), c(1, 3, 6))[, ])),
  power = power.anova.test(groups = 4, n = 5, between.var = var(c(0, 1, 2, 4)), within.var = 3)$power,
  formulas = c(sapply(spelled, formula_fit, cars, simplify = FALSE),
               list(`f * g * h` = formula_fit("f * g * h", plots)))
)
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
jsonlite::write_json(reference, file.path(dirname(script), "reference.json"),
                     digits = NA, auto_unbox = TRUE, dataframe = "columns", rownames = FALSE)
