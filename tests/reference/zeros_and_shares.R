# Zero-inflated counts (pscl), and Tweedie amounts and beta shares (glmmTMB).
source("tests/reference/common.R")
suppressMessages({library(pscl); library(glmmTMB); library(MASS)})
set.seed(5)

n <- 300
d <- data.frame(x = rnorm(n), z = runif(n, 0, 100), g = sample(c("a", "b", "c"), n, TRUE), hours = runif(n, 1, 3))
eta <- 0.5 * d$x + 0.4 * (d$g == "b")
kept <- runif(n) > plogis(-2 + 0.025 * d$z)
d$zip <- kept * rpois(n, d$hours * exp(0.7 + eta))
d$zinb <- kept * rnegbin(n, d$hours * exp(1.2 + eta), 3)
d$cost <- rgamma(n, 1.5 * rpois(n, exp(0.6 * eta)), scale = 200 * exp(0.4 * eta))
d$share <- rbeta(n, 12 * plogis(eta - 1), 12 * plogis(1 - eta))

inflated <- function(response, dist) {
  fit <- zeroinfl(as.formula(paste(response, "~ x + g + offset(log(hours)) | z")), d, dist = dist, reltol = 1e-14)
  list(
    coefficients = unname(coef(fit, "count")), logits = unname(coef(fit, "zero")), errors = unname(sqrt(diag(vcov(fit)))),
    dispersion = if (dist == "negbin") 1 / fit$theta else 1, fitted = unname(fitted(fit)), zeros = unname(predict(fit, type = "prob")[, 1])
  )
}
tmb <- function(fit, dispersion) list(coefficients = unname(fixef(fit)$cond), dispersion = dispersion(sigma(fit)), fitted = unname(fitted(fit)))
amounts <- glmmTMB(cost ~ x + g, d, family = tweedie)

save_answers(list(
  data = d,
  `zero-inflated-poisson` = inflated("zip", "poisson"),
  `zero-inflated-negative-binomial` = inflated("zinb", "negbin"),
  tweedie = c(tmb(amounts, identity), power = unname(1 + plogis(tail(amounts$fit$par, 1)))),
  beta = tmb(glmmTMB(share ~ x + g, d, family = beta_family), function(precision) 1 / precision)
), "zeros_and_shares.json")
