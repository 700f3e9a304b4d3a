/// What counts as converged, and what making sure of it may cost.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Tolerance

/// The gap that counts as converged, as a share of how far ψ has fallen, without noise and with.
[<Literal>]
let Exact = 1e-8

[<Literal>]
let Noisy = 5e-4

/// Where every value of ψ takes a solve, two more digits are not worth their calls.
[<Literal>]
let BySolves = 1e-6

/// The gain that is negligible after a fall. `exact` is the share for values that are not random.
let gap (context: Context) (exact: float) (isRandom: bool) (fall: float) : float =
    defaultArg context.Wanted (if isRandom then Noisy else exact) * fall

/// The most that noise may hide in an answer that is called converged.
let underNoise (context: Context) (fall: float) : float =
    max Noisy (defaultArg context.Wanted 0.0) * fall

/// A start far out would make any answer seem close, so a fall counts as at most the model's rise over five times the
/// size of x.
let reference (fallen: float) (scales: Scales) (x: float[]) (curvature: Curvature option) : float =
    let sizes = Array.map2 (fun (at: float) length -> 5.0 * max (abs at) (min length 1.0)) x scales.XLengths
    curvature
    |> Option.fold
        (fun fallen found -> min fallen (Vec.dot (Curvature.diagonal found) (Vec.multiply sizes sizes)))
        fallen

/// For the same reason it counts as at most this many times the cost's change over a length.
[<Literal>]
let MostSpans = 1e3

/// A model's predicted reduction counts within at least this radius, in lengths, so that a collapsed trust region
/// proves nothing.
[<Literal>]
let LeastTrustRadius = 1e-3

/// The steps in a row that may gain less than the tolerance, or than noise hides, before a search counts as stopped.
[<Literal>]
let MostIdleSteps = 3

/// Making sure may always cost this much, and beyond it as much as the search did.
[<Literal>]
let private AlwaysAffordable = 3000.0

let worthSpending (context: Context) : float = max AlwaysAffordable context.Spent

let isAffordable (context: Context) (cost: float) : bool =
    cost <= worthSpending context && cost < context.Left / 2.0
