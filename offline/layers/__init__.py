"""The nested sets that the monitor reports: X_st, X_sc and X_out."""
