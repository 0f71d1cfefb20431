"""What no robot needs: the simulator, studies, reports, and what runs them."""
