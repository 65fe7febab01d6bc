"""From a fit and its calibration to the estimation error that all new rows share.

`error` has its covariance and degrees of freedom, and `draws` has joint draws of it. `departure`
decides how far the held-out rows' variances, which `noise` estimates, replace the family's.
`distributions` turns the draws into draws of each row's whole distribution.
"""
