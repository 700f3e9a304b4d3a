/// The lemmas on the inner loops and on the penalty surrogate. The paper's O(·) hide constants; those here are derived
/// for quadratics whose follower has strong convexity 1.
module Properties.InnerLoops

open Zbo.Core
open Zbo.Verification

let private precisions = [ 0.2; 0.1; 0.05 ]

/// A step γ leaves an error of at most γ times the variance of one gradient at the solution.
let private inverseHessian generated = [
    let case = { generated with Condition = min 2.0 generated.Condition }
    let x, m = fst (Quadratic.point case), float case.M
    let y, exact = Quadratic.respond case x, Quadratic.adjoint case x
    let upper, lower = Site.at Upper 0.0 1e-4 x y, Site.at Lower 1e-3 1e-3 x y
    let h = (Quadratic.lower case).H
    let curvatureVariance = (m + 9.0) * (h.Trace() ** 2.0 + 8.0 * h.FrobeniusNorm() ** 2.0) / 4.0
    let variance =
        curvatureVariance * exact.L2Norm() ** 2.0
        + (m + 2.0) * ((Quadratic.upperSlopeInY case x y).L2Norm() ** 2.0 + m * case.Noise ** 2.0)
    for epsilon in precisions do
        let step = epsilon / curvatureVariance
        let found =
            Sampling.draws 30 case (fun key ->
                InverseHessian.solve
                    upper
                    lower
                    (step, int (2.0 * log (1.0 / epsilon) / step))
                    key
                    (Array.zeroCreate case.M))
        let bound = step * variance + epsilon ** 2.0 * exact.L2Norm() ** 2.0
        let errors = found |> Array.map (fun z -> Quadratic.distance z (exact.ToArray()) ** 2.0)
        Finding.meanAtMost bound errors
]

let private lowerDescent case = [
    let (x, y), m = Quadratic.point case, float case.M
    let exact = Quadratic.respond case x
    for epsilon in precisions do
        let step = epsilon / ((m + 2.0) * case.Condition)
        let found =
            Sampling.draws 200 case (fun key ->
                Hessian.innerLoop
                    Given.hessian
                    (Quadratic.problem case)
                    x
                    (step, int (2.0 * log (1.0 / epsilon) / step))
                    key
                    y)
        let bound =
            epsilon * m * case.Noise ** 2.0 / case.Condition
            + epsilon ** 2.0 * Quadratic.distance y exact ** 2.0
            + 1e-6
        Finding.meanAtMost bound (found |> Array.map (fun y -> Quadratic.distance (Option.get y) exact ** 2.0))
]

let private followers case lambda steps start key =
    Penalty.innerLoop
        { Given.penalty with Penalty = lambda; RadiusY = 1e-6 }
        (Quadratic.problem case)
        (fst (Quadratic.point case))
        steps
        key
        start
    |> Ask.map Option.get

let private penalties = [ 10.0; 100.0; 1000.0 ]

/// The most that λ(y − z) varies by, in the mean square, once the inner loop has settled.
let private settledVariance case step =
    let x, m = fst (Quadratic.point case), float case.M
    3.0
    * step
    * (m + 2.0)
    * (m + (Quadratic.upperSlopeInY case x (Quadratic.respond case x)).L2Norm() ** 2.0)

/// The mean of the converged inner loop's y − z, times λ, is minus the adjoint whatever λ is.
let private separation noisy = [
    let case = { noisy with Noise = max 0.3 noisy.Noise }
    let x = fst (Quadratic.point case)
    let z, step = Quadratic.respond case x, 0.1 / (float (case.M + 2) * case.Condition)
    for lambda in penalties do
        let found =
            Sampling.draws 150 case (followers case lambda (step, int (14.0 / step)) { Penalised = z; Plain = z })
        let scaled =
            found |> Array.map (fun both -> Array.map2 (fun y z -> lambda * (y - z)) both.Penalised both.Plain)
        let scatter = settledVariance case step
        yield! Finding.meansAre (sqrt scatter) ((-(Quadratic.adjoint case x)).ToArray()) scaled
        yield
            Finding.meanAtMost
                (((Quadratic.upperSlopeInY case x z).L2Norm() ** 2.0 + scatter) / lambda ** 2.0)
                (found |> Array.map (fun both -> Quadratic.distance both.Penalised both.Plain ** 2.0))
]

/// At the exact y* and z*, the estimate's mean is ∇ψ in the limit of λ. On the same samples, a finite λ adds at most C/λ.
let private surrogate case = [
    let x, n = fst (Quadratic.point case), float case.N
    let z, exact = Quadratic.respond case x, Quadratic.hypergradient case x
    let estimates lambda =
        let settled = { Penalised = Quadratic.penalised case lambda x; Plain = z }
        Penalty.hypergradient
            { Given.penalty with Penalty = lambda; RadiusX = 1e-3 }
            (Quadratic.problem case)
            x
            settled
            100
        |> Sampling.draws 200 case
        |> Array.map _.Mean
    let limit = estimates 1e6
    yield!
        Finding.meansAre
            (sqrt ((n + 2.0) * (exact.L2Norm() ** 2.0 + n * case.Noise ** 2.0 + 1e-3) / 100.0))
            (exact.ToArray())
            limit
    let constant = case.Coupling * (Quadratic.upperSlopeInY case x z).L2Norm()
    for lambda in penalties do
        let squares = Array.map2 (fun own far -> Quadratic.distance own far ** 2.0) (estimates lambda) limit
        yield Finding.meanAtMost ((1.0 + (n + 1.0) / 100.0) * (constant / lambda) ** 2.0) squares
]

/// One step from y − z = q, with the lemma's β ≤ c·λ_g/(L²m). The noise cancels, so a tiny q contracts like a large one.
let private contraction power noisy = [
    let case = { noisy with Noise = 1.0 }
    let z, step = snd (Quadratic.point case), 0.1 / (float (case.M + 2) * case.Condition ** 2.0)
    for size in [ 1.0; 1e-3 ] do
        let y = Array.map2 (fun from away -> from + size * away) z (Quadratic.probe case case.M)
        let found = Sampling.draws 10_000 case (followers case 1e12 (step, 1) { Penalised = y; Plain = z })
        Finding.meanAtMostBy
            (step / 2.0)
            (1.0 - step)
            (found |> Array.map (fun both -> (Quadratic.distance both.Penalised both.Plain / size) ** power))
]

/// Noise of size 1 moves z by O(√β), but y − z only by O(√β/λ).
let private tightDifference noisy = [
    let case = { noisy with Noise = 1.0 }
    let x = fst (Quadratic.point case)
    let z, step = Quadratic.respond case x, 0.1 / (float (case.M + 2) * case.Condition)
    for lambda in penalties do
        let found =
            Sampling.draws 100 case (followers case lambda (step, int (8.0 / step)) { Penalised = z; Plain = z })
        let exact = -(Quadratic.adjoint case x) / lambda
        let misses =
            found
            |> Array.map (fun both ->
                (Quadratic.vector both.Penalised - Quadratic.vector both.Plain - exact).L2Norm() ** 2.0)
        Finding.meanAtMost (settledVariance case step / lambda ** 2.0) misses
]

let claims = [
    { Claim.create "Algorithm 1 reaches O(ε)" inverseHessian with Largest = 2; Cases = 12 }
    Claim.create "The lower-level SGD reaches O(ε)" lowerDescent
    Claim.create "‖y* − z*‖ is O(1/λ), and λ(y − z) tends to −H⁻¹∇f" separation
    Claim.create "The surrogate's gradient has bias O(1/λ)" surrogate
    Claim.create "‖y − z‖² contracts by 1 − βλ_g, whatever the noise" (contraction 2.0)
    Claim.create "‖y − z‖⁴ contracts by 1 − βλ_g, whatever the noise" (contraction 4.0)
    Claim.create "y − z settles within O(β/λ²) of its limit" tightDifference
]
