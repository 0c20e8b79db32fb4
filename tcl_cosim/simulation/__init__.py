"""A scenario made ready to run, its fleet and feeder stepped together, and its metrics."""
