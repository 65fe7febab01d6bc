# Chosen models and paths: step, regsubsets, glmnet and mgcv.
source("tests/reference/common.R")
suppressMessages({library(MASS); library(leaps); library(glmnet); library(mgcv); library(survival)})
set.seed(3)

# For a gamma model step() ranks candidates by an approximation to AIC(); this uses AIC() itself.
step_exactly <- function(fit, upper, direction, charge) {
  moves <- if (direction == "backward") sprintf("- %s", drop.scope(fit)) else sprintf("+ %s", add.scope(fit, upper))
  fits <- lapply(moves, function(move) update(fit, paste(". ~ .", move)))
  values <- vapply(fits, AIC, 0, k = charge)
  if (all(values >= AIC(fit, k = charge))) fit else step_exactly(fits[[which.min(values)]], upper, direction, charge)
}

n <- 120
sets <- lapply(1:4, function(i) {
  d <- data.frame(predictors(n, 6, 2, 0.3, 0.5), g = sample(c("a", "b", "c", "d"), n, TRUE))
  eta <- d$x1 + 0.5 * d$x2 + 0.3 * (d$g == "b") + 0.8 * d$x1 * d$x3
  life <- rweibull(n, 2, exp(eta))
  limit <- rexp(n, 0.2)
  d <- cbind(d,
    gaussian = draw("gaussian", eta), poisson = draw("poisson", 1 + eta), binomial = draw("binomial", 2 * eta, 1),
    gamma = round(rgamma(n, 4, 4 / exp(eta)), 4), weibull = round(pmin(life, limit), 4) + 1e-4, seen = as.integer(life <= limit)
  )
  scope <- "x1 * x3 + x2 * g + x4 + x5"
  steps <- list()
  for (family in c("gaussian", "poisson", "binomial", "gamma", "weibull")) {
    fit <- function(right) {
      if (family == "weibull") {
        return(do.call(survreg, list(as.formula(paste("Surv(weibull, seen) ~", right)), d)))
      }
      law <- if (family == "gamma") Gamma("log") else family
      do.call(glm, list(as.formula(paste(family, "~", right)), law, d))
    }
    for (criterion in c("aic", "bic")) for (direction in c("backward", "forward")) {
      start <- fit(if (direction == "backward") scope else "1")
      charge <- if (criterion == "aic") 2 else log(n)
      upper <- list(upper = as.formula(paste("~", scope)))
      chosen <- if (family == "gamma") {
        step_exactly(start, upper$upper, direction, charge)
      } else {
        stepAIC(start, upper, direction = direction, k = charge, trace = 0)
      }
      steps[[length(steps) + 1]] <- list(
        family = family, select = paste0(direction, "-", criterion), terms = I(labels(terms(chosen)))
      )
    }
  }
  x <- as.matrix(d[1:5])
  kept <- function(s, by) I(names(which(s$which[which.min(by), -1])))
  every <- summary(regsubsets(x, d$gaussian))
  forward <- summary(regsubsets(x, d$poisson, method = "forward"))
  list(
    data = d, scope = scope, steps = steps, `olive-hawkins` = kept(forward, forward$cp),
    `subsets-bic` = kept(every, every$bic), `subsets-aic` = kept(every, n * log(every$rss) + 2 * 1:5)
  )
})

paths <- list()
for (family in c("gaussian", "poisson", "binomial")) for (p in c(8, 70)) for (alpha in c(1, 0.5)) {
  x <- predictors(50, p, 3, 0.2, 1)
  y <- draw(family, 0.5 + rowSums(x[, 1:3]), 7)
  outcome <- if (family == "binomial") cbind(7 - y, y) else y
  cv <- cv.glmnet(x, outcome, family = family, alpha = alpha, foldid = 0:49 %% 10 + 1, thresh = 1e-14, maxit = 1e7)
  paths[[length(paths) + 1]] <- list(
    family = family, alpha = alpha, x = unname(x), y = y, lambda = cv$lambda, best = cv$index[1] - 1,
    cvm = cv$cvm, coefficients = t(as.matrix(unname(coef(cv$glmnet.fit)[, c(5, 15, 30)])))
  )
}

d <- data.frame(x1 = round(runif(300), 4), x2 = round(runif(300), 4))
eta <- sin(6 * d$x1) + d$x2
d <- cbind(d, gaussian = draw("gaussian", 2 * eta), poisson = draw("poisson", 1 + eta), binomial = draw("binomial", eta, 10))
smooths <- lapply(c(gaussian = "gaussian", poisson = "poisson", binomial = "binomial"), function(family) {
  d$y <- response(family, d[[family]], 10)
  fit <- gam(y ~ s(x1, bs = "ps") + s(x2, bs = "ps"), family, d)
  list(eta = as.vector(predict(fit)), se = as.vector(predict(fit, se.fit = TRUE)$se.fit), edf = sum(fit$edf))
})

save_answers(list(sets = sets, paths = paths, smooth_data = d, smooths = smooths), "selection.json.gz")
