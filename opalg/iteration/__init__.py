"""The one driver, and the stopping rules of a plain run. They see states, and no operator."""
