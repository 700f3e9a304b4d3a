/// The lemmas on the inner loops and on the penalty surrogate. The paper's O(·) hide constants; those here are derived
/// for quadratics whose follower has strong convexity 1.
module Properties.InnerLoops

open Zbo.Core

let private runs count case (run: Key -> Ask<'T>) =
    let costs = Quadratic.costs case
    Array.init count (fun i -> Ask.run costs (run (Key.child i (Key.ofSeed case.Draw))))

let private precisions = [ 0.2; 0.05 ]

/// A step γ leaves an error of at most γ times the variance of one gradient at the solution.
let private inverseHessian case = [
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
            runs 12 case (fun key ->
                InverseHessian.solve
                    upper
                    lower
                    (step, int (2.0 * log (1.0 / epsilon) / step))
                    key
                    (Array.zeroCreate case.M))
        let bound = step * variance + epsilon ** 2.0 * exact.L2Norm() ** 2.0
        Finding.meanAtMost bound (found |> Array.map (fun z -> Quadratic.distance z (exact.ToArray()) ** 2.0))
]

let private lowerDescent case = [
    let (x, y), m = Quadratic.point case, float case.M
    let exact = Quadratic.respond case x
    for epsilon in precisions do
        let step = epsilon / ((m + 2.0) * case.Condition)
        let found =
            runs 200 case (fun key ->
                Hessian.innerLoop
                    Hessian.defaults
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
        { Penalty.defaults with Penalty = lambda; RadiusY = 1e-6 }
        (Quadratic.problem case)
        (fst (Quadratic.point case))
        steps
        key
        start
    |> Ask.map Option.get

let private penalties = [ 10.0; 100.0; 1000.0 ]

/// The mean of the converged inner loop's y − z, times λ, is minus the adjoint whatever λ is.
let private separation noisy = [
    let case = { noisy with Noise = max 0.3 noisy.Noise }
    let x = fst (Quadratic.point case)
    let z, step = Quadratic.respond case x, 0.1 / (float (case.M + 2) * case.Condition)
    for lambda in penalties do
        let found = runs 150 case (followers case lambda (step, int (14.0 / step)) { Penalised = z; Plain = z })
        let scaled =
            found |> Array.map (fun both -> Array.map2 (fun y z -> lambda * (y - z)) both.Penalised both.Plain)
        yield! Finding.meansAre ((-(Quadratic.adjoint case x)).ToArray()) scaled
        yield
            Finding.atMost
                (2.0 * (Quadratic.upperSlopeInY case x z).L2Norm() / lambda)
                (Quadratic.distance (Quadratic.penalised case lambda x) z)
]

/// At the exact y* and z*, the estimate's mean is ∇ψ plus a bias that a closed form gives, and that is at most C/λ.
let private surrogate case = [
    let x = fst (Quadratic.point case)
    let z, exact = Quadratic.respond case x, Quadratic.hypergradient case x
    let inX form y =
        (Quadratic.gradient form x y).SubVector(0, case.N)
    for lambda in penalties do
        let y = Quadratic.penalised case lambda x
        let mean =
            inX (Quadratic.upper case) z
            + (inX (Quadratic.lower case) y - inX (Quadratic.lower case) z) * lambda
        let found =
            runs
                200
                case
                (Penalty.hypergradient
                    { Penalty.defaults with Penalty = lambda }
                    (Quadratic.problem case)
                    x
                    { Penalised = y; Plain = z }
                    100)
        yield! Finding.meansAre (mean.ToArray()) (found |> Array.map _.Mean)
        yield
            Finding.atMost
                (case.Coupling * (Quadratic.upperSlopeInY case x z).L2Norm() / lambda * 1.001)
                ((mean - exact).L2Norm())
]

/// One step from y − z = q, with the lemma's β ≤ c·λ_g/(L²m). The noise cancels, so a tiny q contracts like a large one.
let private contraction power noisy = [
    let case = { noisy with Noise = 1.0 }
    let z, step = snd (Quadratic.point case), 0.1 / (float (case.M + 2) * case.Condition ** 2.0)
    for size in [ 1.0; 1e-3 ] do
        let y = Array.map2 (fun from away -> from + size * away) z (Quadratic.probe case case.M)
        let found = runs 10_000 case (followers case 1e12 (step, 1) { Penalised = y; Plain = z })
        Finding.meanAtMost
            (1.0 - step)
            (found |> Array.map (fun both -> (Quadratic.distance both.Penalised both.Plain / size) ** power))
]

/// Noise of size 1 moves z by O(√β), but y − z only by O(√β/λ).
let private tightDifference noisy = [
    let case = { noisy with Noise = 1.0 }
    let x, m = fst (Quadratic.point case), float case.M
    let z, step = Quadratic.respond case x, 0.1 / (float (case.M + 2) * case.Condition)
    for lambda in penalties do
        let found = runs 100 case (followers case lambda (step, int (8.0 / step)) { Penalised = z; Plain = z })
        let exact = -(Quadratic.adjoint case x) / lambda
        let misses =
            found
            |> Array.map (fun both ->
                (Quadratic.vector both.Penalised - Quadratic.vector both.Plain - exact).L2Norm() ** 2.0)
        Finding.meanAtMost
            (3.0 * step * (m + 2.0) * (m + (Quadratic.upperSlopeInY case x z).L2Norm() ** 2.0) / lambda ** 2.0)
            misses
]

let claims = [
    {
        Claim.create "Algorithm 1 reaches O(ε)" "≤" inverseHessian with
            Largest = 2
            Cases = 12
    }
    Claim.create "The lower-level SGD reaches O(ε)" "≤" lowerDescent
    Claim.create "‖y* − z*‖ is O(1/λ), and λ(y − z) tends to −H⁻¹∇f" "=" separation
    Claim.create "The surrogate's gradient has bias O(1/λ)" "=" surrogate
    Claim.create "‖y − z‖² contracts by 1 − βλ_g, whatever the noise" "≤" (contraction 2.0)
    Claim.create "‖y − z‖⁴ contracts by 1 − βλ_g, whatever the noise" "≤" (contraction 4.0)
    Claim.create "y − z settles within O(β/λ²) of its limit" "≤" tightDifference
]
