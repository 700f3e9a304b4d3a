namespace Zbo.Core

/// A number for each of the three measurements of a round.
type internal Parts = {
    /// ∇_y g.
    OfFollower: float
    /// ∇f.
    OfUpper: float
    /// ∇(wᵀ∇_y g).
    OfCoupling: float
}

/// What one round of samples says of ψ's gradient.
type internal Observation = {
    Gradient: float[]
    /// The departures of the three parts, as they reach the hypergradient.
    Errors: float[][] * float[][] * float[][]
    Counts: Parts
}

/// Sharing a round's evaluations among its three measurements, and combining them into a hypergradient.
[<RequireQualifiedAccess>]
module internal Parts =
    let map2 (combine: float -> float -> float) (a: Parts) (b: Parts) : Parts = {
        OfFollower = combine a.OfFollower b.OfFollower
        OfUpper = combine a.OfUpper b.OfUpper
        OfCoupling = combine a.OfCoupling b.OfCoupling
    }

    let total (parts: Parts) : float =
        parts.OfFollower + parts.OfUpper + parts.OfCoupling

    let all (value: float) : Parts = { OfFollower = value; OfUpper = value; OfCoupling = value }

    /// The evaluations for one scenario of each part.
    let costs (frame: Frame) : Parts =
        let n, m = frame.XLength.Length, frame.YLength.Length
        {
            OfFollower = Sampling.cost frame Lower m
            OfUpper = Sampling.cost frame Upper (n + m)
            OfCoupling = 2.0 * Sampling.cost frame Lower (n + m)
        }

    /// The fewest scenarios that still give a usable variance.
    let least (frame: Frame) : Parts =
        let over (level: Level) (variables: int) =
            if Sampling.isRepeatable frame level then
                1.0
            else
                float (1 + (6 + variables - 1) / variables)
        let n, m = frame.XLength.Length, frame.YLength.Length
        { OfFollower = over Lower m; OfUpper = over Upper n; OfCoupling = over Lower (max n 3) }

    /// Neyman's allocation: scenarios in proportion to √(variance / cost) give the least variance for the effort.
    let allocate (frame: Frame) (variances: Parts) (effort: float) : Parts =
        let costs = costs frame
        let worth = map2 (fun variance cost -> sqrt (variance * cost)) variances costs
        // No part starves on a variance that was small by chance.
        let shares =
            map2 (fun part sum -> if sum > 0.0 then 0.04 + 0.88 * part / sum else 1.0 / 3.0) worth (all (total worth))
        let counts = map2 (fun share cost -> min 1e8 (floor (share * effort / cost))) shares costs
        map2 (fun count least -> if least = 1.0 then 1.0 else max count least) counts (least frame)

    /// The hypergradient is ∇f − ∇(wᵀ∇_y g) with y following x, which is wrong only by the product of the errors in w
    /// and in the response. The follower's step that was held back enters linearly, which keeps rounds independent.
    let observe (model: Reduced) (settled: Settled) (upper: Sampled) (coupling: Sampled) : Observation =
        let n = model.Following.Length
        let reduce = LocalModel.reduce model.Following
        let shift (step: float[]) =
            reduce (Dense.times model.JointHessian (Array.append (Vec.zeros n) step))
        {
            Gradient = Vec.add (reduce (Vec.subtract upper.Average coupling.Average)) (shift settled.HeldBack)
            Errors =
                settled.Measurement.Departures |> Array.map (model.SolveInner >> shift),
                Array.map reduce upper.Departures,
                Array.map reduce coupling.Departures
            Counts = {
                OfFollower = float settled.Measurement.Taken
                OfUpper = float upper.Taken
                OfCoupling = float coupling.Taken
            }
        }

    let spent (frame: Frame) (observation: Observation) : float =
        total (map2 (*) observation.Counts (costs frame))

    let departures (observation: Observation) : float[][] =
        let follower, upper, coupling = observation.Errors
        Array.concat [ follower; upper; coupling ]

    /// Each part's variance for one scenario, in the norm of an inverse Hessian.
    let variances (solve: float[] -> float[]) (observation: Observation) : Parts =
        let follower, upper, coupling = observation.Errors
        let spread = Shrinkage.variance solve
        map2 (*) observation.Counts {
            OfFollower = spread follower
            OfUpper = spread upper
            OfCoupling = spread coupling
        }
