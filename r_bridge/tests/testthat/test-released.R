source(test_path("release-0.1.0", "questions.R"), local = TRUE)

for (name in c("centred", "clustered", "bounded", "joint")) {
  test_that(paste("the", name, "fit of release 0.1.0 gives the answers that it gave then"), {
    stored <- readRDS(test_path("release-0.1.0", paste0(name, ".rds")))
    expect_equal(quietly(answers(stored$fit)), stored$answers, tolerance = 1e-6)
    expect_output(print(stored$fit), "Density forest for y")
  })
}
