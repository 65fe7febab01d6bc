# Random intercepts (lme4) and Bayesian model averaging (BMS).
source("tests/reference/common.R")
suppressMessages({library(lme4); library(BMS)})
set.seed(4)

mixed <- function(fit) {
  effects <- ranef(fit, condVar = TRUE)[[1]]
  list(
    coefficients = unname(fixef(fit)), group_sd = attr(VarCorr(fit)[[1]], "stddev")[[1]], dispersion = sigma(fit)^2,
    fitted = unname(fitted(fit)), variances = as.vector(attr(effects, "postVar"))
  )
}
negative_binomial <- function(fit) modifyList(mixed(fit), list(dispersion = 1 / getME(fit, "glmer.nb.theta")))
tight <- glmerControl(tolPwrss = 1e-13)

averaged <- function(strength, prior, columns) {
  x <- predictors(60, columns + 1, 2, 0.2, 1)
  y <- draw("gaussian", strength * rowSums(x[, 1:2]))
  stream <- .Random.seed  # bms() seeds R from the clock
  fit <- bms(data.frame(y, x), mprior = "uniform", g = prior, mcmc = "enumerate", nmodel = 500, user.int = FALSE)
  assign(".Random.seed", stream, globalenv())
  # Under EBL the null model, which has no weight here, has no predictive density either.
  density <- pred.density(if (prior == "EBL") fit[1:16] else fit, x[1:4, ])
  list(
    x = x, y = y, inclusion = unname(coef(fit, order.by.pip = FALSE)[, "PIP"]),
    limits = unname(quantile(density, c(0.025, 0.975)))
  )
}

save_answers(list(
  sleepstudy = mixed(lmer(Reaction ~ Days + (1 | Subject), sleepstudy)),
  cbpp = mixed(glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial, control = tight)),
  cbpp_poisson = mixed(glmer(incidence ~ period + offset(log(size)) + (1 | herd), cbpp, poisson, control = tight)),
  averaged = list(weak = averaged(0.8, "UIP", 6), strong = averaged(8, "EBL", 6), many = averaged(0.8, "UIP", 14)),
  grouseticks = negative_binomial(glmer.nb(TICKS ~ YEAR + I(HEIGHT / 100) + (1 | BROOD), grouseticks, control = glmerControl(tolPwrss = 1e-9)))
), "mixed_and_averaged.json")
