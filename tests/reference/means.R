# Confidence limits for means and median times, and Fieller's limits for a dose.
source("tests/reference/common.R")
suppressMessages({library(MASS); library(survival)})
d <- as.data.frame(jsonlite::fromJSON("tests/reference/families.json")$data)
new <- head(d, 5)

on_link <- function(fit, multiplier, size = 1) {
  p <- predict(fit, new, se.fit = TRUE)
  unname(size * family(fit)$linkinv(p$fit + outer(p$se.fit, c(-1, 1) * multiplier)))
}
z <- qnorm(0.975)
median_time <- function(dist) {
  p <- predict(survreg(Surv(time, seen) ~ x + g, d, dist = dist), new, type = "uquantile", p = 0.5, se.fit = TRUE)
  unname(exp(p$fit + outer(p$se.fit, c(-z, z))))
}

# The roots of (a + b x - value)^2 = z^2 var(a + b x).
fieller <- function(fit, value) {
  b <- coef(fit) - c(value, 0)
  m <- outer(b, b) - z^2 * vcov(fit)
  sort(Re(polyroot(c(m[1, 1], 2 * m[1, 2], m[2, 2]))))
}
budworms <- data.frame(dose = 0:5, dead = c(1, 4, 9, 13, 18, 20))  # the males in the example of MASS::dose.p
lethal <- glm(cbind(dead, 20 - dead) ~ dose, binomial, budworms, control = exact)

save_answers(list(
  gaussian = unname(predict(lm(normal ~ x + g, d, weights = w), new, interval = "confidence")[, 2:3]),
  gamma = on_link(glm(amount ~ x + g, Gamma("log"), d, weights = w, control = exact), qt(0.975, nrow(d) - 4)),
  poisson = on_link(glm(count ~ x + g + offset(log(hours)), poisson, d, control = exact), z),
  binomial = on_link(glm(cbind(wins, size - wins) ~ x + g, binomial, d, control = exact), z, new$size),
  `negative-binomial` = on_link(glm.nb(spread ~ x + g + offset(log(hours)), d, control = exact), z),
  weibull = median_time("weibull"), lognormal = median_time("lognormal"),
  lethal = list(data = budworms, limits = fieller(lethal, qlogis(0.9)), estimate = dose.p(lethal, p = 0.9)[[1]])
), "means.json")
