"""What the selection and weights passes share: a review's dates, outcome and candidates."""
