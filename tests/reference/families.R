# Every family and link: glm, glm.nb, VGAM, survreg and predict.lm.
source("tests/reference/common.R")
suppressMessages({library(MASS); library(VGAM); library(survival)})
set.seed(2)

n <- 150
d <- data.frame(
  x = round(runif(n), 3), g = sample(c("a", "b", "c"), n, TRUE), size = sample(5:30, n, TRUE),
  hours = round(runif(n, 0.5, 3), 2), w = sample(1:4, n, TRUE)
)
eta <- 0.5 + d$x + 0.4 * (d$g == "b")
d$normal <- round(exp(eta) + rnorm(n, sd = 0.7 / sqrt(d$w)), 3)
d$amount <- round(rgamma(n, 3 * d$w, 3 * d$w / exp(eta)), 3)
d$count <- rpois(n, d$hours * exp(eta))
d$spread <- rnbinom(n, size = 2, mu = d$hours * exp(eta))
d$positive <- qpois(runif(n, dpois(0, exp(eta - 1)), 1), exp(eta - 1))
d$wins <- rbinom(n, d$size, plogis(eta - 1))
d$clumped <- rbinom(n, d$size, rbeta(n, 5 * plogis(eta - 1), 5 * plogis(1 - eta)))
life <- rweibull(n, 2, exp(eta))
limit <- rexp(n, 0.12)
d$time <- round(pmin(life, limit), 3) + 0.001
d$seen <- as.integer(life <= limit)
new <- d[1:6, ]

cases <- list()
add <- function(response, family, options, coefficients, dispersion, fit, quantile) {
  cases[[length(cases) + 1]] <<- list(
    response = response, family = family, options = options, coefficients = unname(coefficients),
    dispersion = unname(dispersion), fit = unname(fit),
    lower = unname(quantile(0.05)), upper = unname(quantile(0.95))
  )
}
mean_of <- function(fit) predict(fit, new, type = "response")

for (link in c("identity", "log", "inverse")) {
  f <- glm(normal ~ x + g, gaussian(link), d, weights = w, control = exact)
  phi <- summary(f)$dispersion
  add("normal", "gaussian", list(link = link, weights = "w"), coef(f), phi, mean_of(f),
      function(p) qnorm(p, mean_of(f), sqrt(phi / new$w)))
  f <- glm(amount ~ x + g, Gamma(link), d, weights = w, mustart = exp(eta), control = exact)
  phi <- summary(f)$dispersion
  add("amount", "gamma", list(link = link, weights = "w"), coef(f), phi, mean_of(f),
      function(p) qgamma(p, new$w / phi, new$w / phi / mean_of(f)))
}
f <- glm(count ~ x + g + offset(log(hours)), poisson, d, weights = w, control = exact)
add("count", "poisson", list(exposure = "hours", weights = "w"), coef(f), 1, mean_of(f), function(p) qpois(p, mean_of(f)))
f <- glm(count ~ x + g, poisson("identity"), d, mustart = exp(eta), control = exact)
add("count", "poisson", list(link = "identity"), coef(f), 1, mean_of(f), function(p) qpois(p, mean_of(f)))
f <- glm.nb(spread ~ x + g + offset(log(hours)), d, control = exact)
add("spread", "negative-binomial", list(exposure = "hours"), coef(f), 1 / f$theta, mean_of(f),
    function(p) qnbinom(p, f$theta, mu = mean_of(f)))
f <- glm.nb(spread ~ x + g, d, link = identity, mustart = exp(eta), control = exact)
add("spread", "negative-binomial", list(link = "identity"), coef(f), 1 / f$theta, mean_of(f),
    function(p) qnbinom(p, f$theta, mu = mean_of(f)))
f <- vglm(positive ~ x + g, pospoisson, d, epsilon = 1e-12)
lambda <- exp(as.vector(predict(f, new)))
add("positive", "truncated-poisson", list(link = "log"), coef(f), 1, as.vector(mean_of(f)),
    function(p) qpois(dpois(0, lambda) + p * (1 - dpois(0, lambda)), lambda))
for (link in c("logit", "probit", "cloglog")) {
  f <- glm(cbind(wins, size - wins) ~ x + g, binomial(link), d, control = exact)
  add("wins", "binomial", list(link = link, trials = "size"), coef(f), 1, new$size * mean_of(f),
      function(p) qbinom(p, new$size, mean_of(f)))
  name <- c(logit = "logitlink", probit = "probitlink", cloglog = "clogloglink")[[link]]
  f <- vglm(cbind(clumped, size - clumped) ~ x + g, do.call(betabinomial, list(lmu = name)), d, epsilon = 1e-12)
  rho <- plogis(coef(f)[2])
  mu <- as.vector(mean_of(f))
  add("clumped", "beta-binomial", list(link = link, trials = "size"), coef(f)[-2], rho / (1 - rho), new$size * mu,
      function(p) mapply(function(m, u) sum(pbetabinom(0:m, m, u, rho) < p), new$size, mu))
}
for (family in c("weibull", "lognormal", "loglogistic")) {
  f <- survreg(Surv(time, seen) ~ x + g, d, weights = w, dist = family, rel.tolerance = 1e-13)
  at <- function(p) predict(f, new, type = "quantile", p = p)
  add("time", family, list(event = "seen", weights = "w"), coef(f), f$scale, at(0.5), at)
}

linear <- predict(lm(normal ~ x + g, d, weights = w), new, interval = "prediction", level = 0.9, weights = new$w)
f <- glm(count ~ x + g + offset(log(hours)), poisson, d, control = exact)
se <- predict(f, new, type = "response", se.fit = TRUE)
reach <- qnorm(0.95) * sqrt(se$se.fit^2 + se$fit)
save_answers(list(
  data = d, cases = cases, linear = unname(linear), normal = unname(cbind(se$fit - reach, se$fit + reach))
), "families.json")
