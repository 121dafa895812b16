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
