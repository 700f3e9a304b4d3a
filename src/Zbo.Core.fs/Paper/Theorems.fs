namespace Zbo.Core

/// What the theorems need to know of a problem.
type Smoothness = {
    /// The Lipschitz constant of ∇ψ, L₁ψ.
    HyperSmoothness: float
    /// The Lipschitz constant of ∇f, L₁f.
    UpperSmoothness: float
    /// The Lipschitz constant of ∇g, L₁g.
    LowerSmoothness: float
    /// The strong convexity of g in y, λ_g.
    LowerConvexity: float
    /// A bound on ψ(x₀) − min ψ.
    InitialGap: float
}

/// A method's parameters under a theorem, and what the run will cost.
[<NoEquality; NoComparison>]
type Plan<'Settings> = {
    /// The settings, with every parameter given.
    Settings: 'Settings
    /// The most evaluations of a whole run, with noise undeclared, no failure and no box on y. A float: it can be vast.
    Evaluations: float
}

/// The theorems' schedules for E‖∇ψ(x_R)‖² = O(ε). The paper hides constants; docs/paper.md lists those chosen here.
[<RequireQualifiedAccess>]
module Theorems =
    /// Two evaluations at the start, and those that valuing the answer may take.
    let private overhead (m: float) : float = 2.0 + float (Valuation.most (int m))

    let private check (constants: Smoothness) (epsilon: float) (n: int, m: int) : unit =
        if not (epsilon > 0.0 && epsilon <= 1.0) then
            invalidArg (nameof epsilon) "epsilon must be above 0 and at most 1."
        Schedule.count "n" n |> ignore
        Schedule.count "m" m |> ignore
        [
            "HyperSmoothness", constants.HyperSmoothness
            "UpperSmoothness", constants.UpperSmoothness
            "LowerSmoothness", constants.LowerSmoothness
            "LowerConvexity", constants.LowerConvexity
            "InitialGap", constants.InitialGap
        ]
        |> List.iter (fun (name, value) -> Schedule.positive name value |> ignore)

    /// A length too large to run saturates, and the method then refuses it by name.
    let private whole (length: float) : int = int (min 2e9 length)

    let private outerIterations (constants: Smoothness) (epsilon: float) : float =
        ceil (5.0 * constants.HyperSmoothness * constants.InitialGap / epsilon)

    let private loops (constants: Smoothness) (epsilon: float) (innerStep: float, inner: float, batch: float) : Loops = {
        OuterStep = Schedule.constant (1.0 / (5.0 * constants.HyperSmoothness))
        InnerStep = Schedule.constant innerStep
        InnerIterations = Schedule.constant (whole inner)
        BatchSize = Schedule.constant (whole batch)
        Iterations = Some(whole (outerIterations constants epsilon))
        Output = Output.RandomIterate
    }

    let private innerStep (constants: Smoothness) (epsilon: float) (m: float) : float =
        epsilon / ((m + 4.0) * constants.LowerSmoothness)

    /// Algorithm 3 for n leader and m follower variables: O((n + m)/ε²) evaluations.
    let penalty (constants: Smoothness) (epsilon: float) (n: int, m: int) : Plan<PenaltySettings> =
        check constants epsilon (n, m)
        let n, m = float n, float m
        let lambda = 4.0 * constants.UpperSmoothness / constants.LowerConvexity / sqrt epsilon
        let beta = innerStep constants epsilon m
        let inner, batch = ceil (1.0 / (constants.LowerConvexity * beta)), ceil ((n + 2.0) / epsilon)
        {
            Settings = {
                Loops = loops constants epsilon (beta, inner, batch)
                Penalty = lambda
                RadiusX = sqrt (min (1.0 / (lambda * lambda)) epsilon / n ** 3.0)
                RadiusY = sqrt (epsilon / m ** 3.0)
            }
            // The very first inner step has y = z, and saves two.
            Evaluations = overhead m + outerIterations constants epsilon * 6.0 * (inner + batch) - 2.0
        }

    /// Algorithm 2 for n leader and m follower variables: O(m(n + m)² log(1/ε)/ε²) evaluations.
    let hessian (constants: Smoothness) (epsilon: float) (n: int, m: int) : Plan<HessianSettings> =
        check constants epsilon (n, m)
        let n, m = float n, float m
        let d, convexity = n + m, constants.LowerConvexity
        let beta = innerStep constants epsilon m
        // Of order m·d², with the lower terms that dominate a small Hessian estimate's variance.
        let variance = (m + 4.0) * (d + 2.0) ** 2.0 / 2.0
        let gamma = epsilon * convexity / (constants.LowerSmoothness ** 2.0 * variance)
        let inner = ceil (max 1.0 (log (m / epsilon)) / (convexity * beta))
        let inverse = ceil (max 1.0 (log (1.0 / epsilon)) / (convexity * gamma))
        let batch = ceil (max (24.0 * (n + 2.0)) (sqrt (n * m)) / epsilon)
        let upperRadius = min (1.0 / (d * d)) (sqrt (epsilon / d ** 3.0))
        let lowerRadius = List.min [ 1.0 / d; sqrt (epsilon / d); m ** -1.5 ]
        {
            Settings = {
                Loops = loops constants epsilon (beta, inner, batch)
                InverseStep = Schedule.constant gamma
                InverseIterations = Schedule.constant (whole inverse)
                UpperRadii = upperRadius, upperRadius
                LowerRadii = lowerRadius, lowerRadius
            }
            Evaluations = overhead m + outerIterations constants epsilon * (2.0 * inner + 5.0 * inverse + 5.0 * batch)
        }
