def assign_causes(s):
    return s.assign(cause="", finding="")
