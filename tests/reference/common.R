# Shared by the scripts that write R's answers. Run them from the project's root: make references
suppressMessages(library(jsonlite))

save_answers <- function(answers, name) {
  path <- file.path("tests", "reference", name)
  file <- if (endsWith(name, ".gz")) gzfile(path, "w") else file(path, "w")
  writeLines(toJSON(answers, digits = 12, auto_unbox = TRUE, dataframe = "columns"), file)
  close(file)
}

# The papers' predictors: equicorrelated, and scaled so that the first k sum to N(0, a^2).
predictors <- function(n, p, k, psi, a, digits = 4) {
  mix <- matrix(psi, p - 1, p - 1)
  diag(mix) <- 1
  x <- matrix(rnorm(n * (p - 1)), n) %*% mix * a / sqrt(sum((mix %*% mix)[1:k, 1:k]))
  colnames(x) <- paste0("x", seq_len(p - 1))
  round(x, digits)
}

draw <- function(family, eta, trials) {
  switch(family,
    poisson = rpois(length(eta), exp(eta)),
    binomial = rbinom(length(eta), trials, plogis(eta)),
    gaussian = round(eta + rnorm(length(eta)), 4)
  )
}

response <- function(family, y, trials) if (family == "binomial") cbind(y, trials - y) else y

exact <- glm.control(epsilon = 1e-13, maxit = 100)

padded <- function(fit, names) {
  out <- setNames(numeric(length(names)), names)
  out[names(coef(fit))] <- coef(fit)
  unname(out)
}
