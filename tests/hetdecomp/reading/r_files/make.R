# Writes the synthetic R files that the tests read. Run from this folder: Rscript make.R
trial <- data.frame(
  id = 1:4, site = rep(c("S\u00e3o Paulo", "Z\u00fcrich"), 2), arm = c("None", "voucher", NA, "null"),
  bmi = c(29.1, NA, 23.5, 27.75), change = c(0.71, -1.31, -0.26, 1.5),
  income = c(75088.59, 1030.46, 927.8, 8994.74),
  visit = as.Date(c("2021-01-05", "2021-01-14", "2021-02-23", "2021-03-01"))
)
saveRDS(trial, "trial.rds")
saveRDS(trial, "ascii.rds", ascii = TRUE)
double <- function(x) 2 * x
save(double, trial, file = "trial.RData", compress = "xz")

kinds <- data.frame(
  count = c(1L, NA, 3L), flag = c(TRUE, NA, FALSE),
  dose = factor(c("low", NA, "high "), c("low", "mid", "high "), ordered = TRUE),
  answer = addNA(factor(c("no", NA, "yes"))),
  latin = iconv(c("\u00e9", "a", NA), "UTF-8", "latin1"),
  seen = as.POSIXct(c("2021-01-05 10:30:00", NA, NA), tz = "UTC")
)
kinds$scaled <- scale(c(1, 2, 3))
kinds$nested <- list(1, 2:3, "a")
kinds$arm <- structure(
  c(1, 0, 9), labels = c(control = 0, voucher = 1, refused = 9), na_values = 9,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
class(kinds) <- c("tbl_df", "tbl", "data.frame")
save(trial, kinds, file = "two.rda")
saveRDS(1:3, "vector.rds")

# What a fitted model carries: compiled functions, calls, environments of every kind, and raw bytes.
link <- compiler::cmpfun(function(x, ...) if (x > 0) log(x) + log(x) else function(y = 1) y)
environment(link) <- .BaseNamespaceEnv
model <- list(
  link = link, formula = bmi ~ change, primitive = sum, bytes = as.raw(1:5), root = 1i, text = "a \"b\"?\n",
  places = list(list2env(list(a = 1)), asNamespace("stats"), as.environment("package:stats"), emptyenv()),
  pointer = new("externalptr"), object = asS4(1)
)
suppressWarnings(save(model, trial, file = "model.RData"))
suppressWarnings(save(model, trial, file = "model_ascii.RData", ascii = TRUE, compress = TRUE))
day <- structure(c(1, 1e12, NA), class = "Date")
saveRDS(data.frame(down = 3:1, text = as.character(1:3), sorted = sort(c(2.5, 0.5, 1.5)), day), "compact.rds")
