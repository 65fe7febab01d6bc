# 1,000 parametric bootstrap replicates, each with the model that step() chooses by AIC.
source("tests/reference/common.R")
set.seed(1)

designs <- read.table(header = TRUE, text = "
  family   trials intercept a     n   p  k psi
  binomial 1      0         1.667 100 4  1 0
  binomial 1      0         1.667 100 4  2 0.9
  binomial 1      0         1.667 150 6  4 0.41
  binomial 1      0         1.667 250 10 8 0.9
  binomial 1      0         2.5   40  5  2 0.5
  binomial 20     0         1.667 175 7  1 0.9
  poisson  1      1         1     100 4  1 0
  poisson  1      1         1     150 6  4 0.9
  poisson  1      1         1     250 10 1 0.32
  poisson  1      5         2     100 8  6 0.9
")

save_answers(lapply(split(designs, seq_len(nrow(designs))), function(design) with(design, {
  x <- predictors(n, p, k, psi, a)
  frame <- data.frame(x)
  frame$y <- response(family, draw(family, intercept + rowSums(x[, 1:k, drop = FALSE]), trials), trials)
  parent <- glm(y ~ ., family, frame, control = exact)
  replicates <- lapply(1:100, function(b) {
    y <- draw(family, predict(parent), trials)
    frame$y <- response(family, y, trials)
    chosen <- suppressWarnings(step(do.call(glm, list(y ~ ., family, frame, control = exact)), trace = 0))
    list(y = y, coefficients = padded(chosen, names(coef(parent))))
  })
  list(
    family = family, trials = trials, x = x, y = as.matrix(parent$model$y)[, 1],
    responses = t(sapply(replicates, `[[`, "y")),
    coefficients = t(sapply(replicates, `[[`, "coefficients"))
  )
})), "replicates.json.gz")
