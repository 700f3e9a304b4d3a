/// The one rule for a trust region's radius, which is that of Powell's BOBYQA (2009, equation 6.1).
[<RequireQualifiedAccess>]
module internal Zbo.Core.TrustRadius

/// The share of its predicted reduction below which a step has failed, and the share from which the region widens.
[<Literal>]
let Poor = 0.1

[<Literal>]
let Good = 0.7

/// The radius after a step of some length, from the ratio of its actual to its predicted reduction. NaN is a failure.
let next (ratio: float) (length: float) (radius: float) : float =
    if ratio >= Good then max (radius / 2.0) (2.0 * length)
    elif ratio >= Poor then max (radius / 2.0) length
    else min length radius / 2.0

/// The radius after a step that gained nothing.
let shrunk (length: float) (radius: float) : float = next 0.0 length radius
