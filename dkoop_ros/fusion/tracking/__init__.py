"""From detections to tracks: the filter, association, existence and the model of each source."""
