"""What several questions need: clusters, the null model, and each group's rows."""
