"""The papers' bootstrap filter: every parameter is sampled, walks, and is weighted."""
