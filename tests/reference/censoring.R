# survreg's fits under left and interval censoring, and its limits for quantiles in a large sample.
library(survival)
library(jsonlite)

set.seed(24)
n <- 120
x <- round(runif(n), 3)
time <- signif(exp(1 + x + 0.6 * log(rexp(n))), 5)
limit <- sample(c(1.5, 3), n, TRUE)
visit <- 2^floor(log2(time))
data <- data.frame(
  x = x, y = pmax(time, limit), seen = 1 * (time >= limit),
  low = ifelse(time < 1, NA, ifelse(x < 0.2, time, pmin(visit, 8))),
  high = ifelse(x < 0.2 & time >= 1, time, ifelse(time > 8, NA, pmax(2 * visit, 1)))
)
described <- function(fit) {
  list(coefficients = unname(coef(fit)), scale = fit$scale, log_likelihood = fit$loglik[2],
       errors = unname(sqrt(diag(vcov(fit))))[1:2])
}

# A large sample that needs no storing: the quantiles of each family, on a lattice.
at <- (seq_len(3000) - 0.5) / 3000
large_x <- (seq_len(3000) * 0.6180339887) %% 1
answers <- list(data = data)
for (family in c("weibull", "lognormal", "loglogistic")) {
  large <- qsurvreg(at, 1 + large_x, 0.5, family)
  fit <- survreg(Surv(pmin(large, 6), large <= 6) ~ large_x, dist = family)
  b10 <- predict(fit, data.frame(large_x = c(0.1, 0.9)), type = "uquantile", p = 0.1, se.fit = TRUE)
  answers[[family]] <- list(
    left = described(survreg(Surv(y, seen, type = "left") ~ x, data, dist = family)),
    interval = described(survreg(Surv(low, high, type = "interval2") ~ x, data, dist = family)),
    b10 = unname(exp(b10$fit + outer(b10$se.fit, qnorm(c(0.5, 0.025, 0.975)))))
  )
}
write_json(answers, "tests/reference/censoring.json", digits = 10, dataframe = "columns", na = "null",
           auto_unbox = TRUE)
