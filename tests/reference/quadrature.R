# One random intercept by adaptive quadrature, and a factor before a double bar (lme4).
source("tests/reference/common.R")
suppressMessages(library(lme4))

set.seed(1)
drawn <- function(groups, each, sd, draw) {
  g <- rep(seq_len(groups), each = each)
  x <- round(rnorm(length(g)), 3)
  data.frame(g = g, x = x, y = draw(x + rnorm(groups, 0, sd)[g]))
}
yes <- function(base, inverse) function(eta) rbinom(length(eta), 1, inverse(base + eta))
sets <- list(
  rare = drawn(300, 3, 3, yes(-3.5, plogis)),
  pairs = drawn(200, 2, 1.5, yes(0, pnorm)),
  sparse = drawn(200, 2, 2, function(eta) rpois(length(eta), exp(eta - 3))),
  bacteria = with(MASS::bacteria, data.frame(g = as.integer(ID), x = week, y = as.integer(y == "y")))
)

case <- function(data, family, link) {
  fit <- glmer(y ~ x + (1 | g), sets[[data]], get(family)(link), nAGQ = 25,
               control = glmerControl(optimizer = "bobyqa", tolPwrss = 1e-13))
  list(data = data, family = family, link = link, coefficients = unname(fixef(fit)),
       errors = unname(sqrt(diag(as.matrix(vcov(fit))))), sd = unname(getME(fit, "theta")))
}
machines <- as.data.frame(nlme::Machines)
barred <- lmer(score ~ Machine + (0 + Machine || Worker), machines)

save_answers(list(
  data = sets,
  cases = list(case("rare", "binomial", "logit"), case("pairs", "binomial", "probit"),
               case("sparse", "poisson", "log"), case("bacteria", "binomial", "logit")),
  barred = list(data = machines, fitted = unname(fitted(barred)))
), "quadrature.json.gz")
