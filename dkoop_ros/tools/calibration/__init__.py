"""`dkoop calibrate`: a camera's homography, from points that a picture and the ground share."""
