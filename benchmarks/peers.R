# Time one job in R. Arguments: a JSON file that describes it. The answer goes to stdout as JSON.
suppressMessages({library(jsonlite); library(glmnet); library(mgcv)})
job <- fromJSON(commandArgs(TRUE)[1])
x <- job$x
y <- job$y
frame <- data.frame(x, y)

jobs <- list(
  lasso = function() {
    cv <- cv.glmnet(x, y, family = job$family, foldid = job$folds + 1)
    list(index = cv$index[1] - 1, penalty = cv$lambda.min, coefficients = as.vector(coef(cv, s = "lambda.min")))
  },
  backward = function() list(kept = I(names(coef(step(glm(y ~ ., job$family, frame), trace = 0)))[-1])),
  gam = function() lapply(predict(gam(y ~ s(X1) + s(X2) + s(X3), job$family, frame), se.fit = TRUE), as.vector),
  replicate = local({
    mu <- NULL
    function() {
      if (is.null(mu)) mu <<- fitted(glm(y ~ ., job$family, frame))
      frame$y <- if (job$family == "poisson") rpois(length(mu), mu) else rbinom(length(mu), 1, mu)
      list(coefficients = coef(step(glm(y ~ ., job$family, frame), trace = 0)))
    }
  })
)

set.seed(1)
run <- jobs[[job$name]]
if (job$repeats > 1) for (warm in 1:2) run()
one_round <- function() system.time(for (i in seq_len(job$repeats)) answer <<- run())[["elapsed"]]
seconds <- median(replicate(job$rounds, one_round())) / job$repeats
cat(toJSON(c(answer, seconds = seconds), digits = NA, auto_unbox = TRUE))
