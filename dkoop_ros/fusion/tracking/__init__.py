"""From blobs to tracks: the filter, association, existence and the model of a sensor."""
