# Writes synthetic.csv and what R predicts on it. Run in this folder: Rscript freeze.R
# Frozen with R 4.2.2, glmnet 4.1-6 and earth 5.3.2.
suppressPackageStartupMessages({ library(glmnet); library(earth) })
set.seed(1)
n <- 200
x <- matrix(rnorm(n * 6), n, dimnames = list(NULL, paste0("x", 0:5)))
x[, 2] <- 0.8 * x[, 1] + 0.6 * x[, 2]
x[, 3] <- 50 + 20 * x[, 3]
x[, 4] <- x[, 4] > 0.5
x <- round(x, 3)
link <- x[, 1] - 0.03 * (x[, 3] - 50) + x[, 4]
data <- data.frame(
  x,
  weight = round(runif(n, 0.2, 3), 2),
  gaussian = round(10 + 3 * link + 2 * rnorm(n), 3),
  binomial = rbinom(n, 1, plogis(link)),
  fractional = round(plogis(link + rnorm(n)), 3),
  multinomial = max.col(cbind(link, x[, 5], 0) - log(rexp(3 * n))) - 1,
  hinged = round(4 * pmax(x[, 1], 0) + 3 * pmax(0.3 - x[, 5], 0) * x[, 4] + 0.3 * rnorm(n), 3)
)
write.csv(data, "synthetic.csv", row.names = FALSE, quote = FALSE)

cases <- expand.grid(
  target = c("gaussian", "binomial", "fractional", "multinomial"), weighted = c(FALSE, TRUE),
  alpha = c(0, 0.5, 1), lambda = c(0.08, 0.005), stringsAsFactors = FALSE
)
cases$first_predictions <- sapply(seq_len(nrow(cases)), function(i) with(cases[i, ], {
  y <- data[[target]]
  if (target == "fractional") y <- cbind(1 - y, y)
  fit <- glmnet(
    x, y, family = if (target == "fractional") "binomial" else target, alpha = alpha, lambda = lambda,
    weights = if (weighted) data$weight else rep(1, n), thresh = 1e-16, maxit = 1e7
  )
  paste(round(predict(fit, x[1:8, ], type = "response"), 7), collapse = " ")
}))
write.csv(cases, "glmnet.csv", row.names = FALSE, quote = FALSE)

fit <- earth(x, data$hinged, degree = 2, penalty = 3, nk = 21)
write.csv(data.frame(prediction = round(drop(predict(fit)), 4)), "earth.csv", row.names = FALSE, quote = FALSE)
