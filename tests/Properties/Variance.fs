/// The paper's bounds on the estimators' moments, and the exact variances, since the bounds are loose.
module Properties.Variance

open Zbo.Core
open Zbo.Verification

/// A squared error is of the fourth or sixth degree in Gaussians, and its deviation at most this many times its mean.
[<Literal>]
let private HeaviestSquare = 7.0

let private draws count case (estimate: Key -> Ask<Estimate<float[]>>) =
    Sampling.draws count case estimate |> Array.map _.Mean

let private squaredFrom (centre: float[]) =
    Array.map (fun (v: float[]) -> Quadratic.distance v centre ** 2.0)

let private lengths power =
    Array.map (fun (v: float[]) -> (Quadratic.vector v).L2Norm() ** power)

/// For each block: its size and radius, the other's, its estimator, and the exact gradient in it and in the other.
let private blocks case =
    let x, y = Quadratic.point case
    let gradient = (Quadratic.gradient (Quadratic.upper case) x y).ToArray()
    let inX, inY = Array.take case.N gradient, Array.skip case.N gradient
    [
        (float case.N, case.Eta), (float case.M, case.Mu), Estimators.gradientX (Quadratic.site case), inX, inY
        (float case.M, case.Mu), (float case.N, case.Eta), Estimators.gradientY (Quadratic.site case), inY, inX
    ]

let private squared = Array.sumBy (fun entry -> entry * entry)

let private smoothness case = (Quadratic.upper case).H.L2Norm()

/// The constant of Proposition 1(a), and with no noise that of the appendix's second-moment bound.
let private secondMoment case (n, eta) (m, mu) own other =
    let variance = case.Noise ** 2.0 * (n + m)
    smoothness case ** 2.0
    * (eta ** 2.0 * (n + 6.0) ** 3.0 + mu ** 4.0 / eta ** 2.0 * n * (m + 4.0) ** 2.0)
    + 4.0 * (n + 2.0) * (variance + squared own)
    + 4.0 * (mu / eta) ** 2.0 * n * (variance + squared other)

let private propositionA case = [
    for own, other, estimate, slope, otherSlope in blocks case ->
        Finding.meanAtMost
            (secondMoment case own other slope otherSlope / 8.0)
            (draws 2000 case (estimate 8) |> squaredFrom slope)
]

/// The block with the steeper slope needs the smaller batch to take the printed bound well below ‖∇q‖².
let private printedPropositionA noisy =
    let case = { noisy with Noise = 0.0; Eta = 1e-3; Mu = 1e-3 }
    let own, other, estimate, slope, otherSlope =
        blocks case |> List.maxBy (fun (_, _, _, slope, _) -> squared slope)
    let constant = secondMoment case own other slope otherSlope
    let batch = int (20.0 * constant / squared slope)
    let moments = draws 100 case (estimate batch) |> lengths 2.0
    [
        Finding.meanAbove (constant / float batch) moments
        Finding.meanAtMost (1.1 * squared slope) moments
    ]

let private appendixMoments power bound noisy = [
    let case = { noisy with Noise = 0.0 }
    for own, other, estimate, slope, otherSlope in blocks case ->
        Finding.meanAtMost (bound case own other slope otherSlope) (draws 10_000 case (estimate 1) |> lengths power)
]

let private fourthMoment case (n, eta) (m, mu) own other =
    4.0
    * smoothness case ** 4.0
    * (eta ** 4.0 * (n + 12.0) ** 6.0 + mu ** 8.0 / eta ** 4.0 * (n + 4.0) ** 2.0 * (m + 8.0) ** 4.0)
    + 192.0 * (n * n + 10.0 * n + 24.0) * squared own ** 2.0
    + 192.0 * (n + 4.0) ** 2.0 * (mu / eta) ** 4.0 * squared other ** 2.0

/// The squared Frobenius norms of the blocks xx, xy and yy. A quadratic's Hessian is constant, so L₂ and σ₂ are 0.
let private blockNorms case =
    let h = (Quadratic.upper case).H
    let norm top height left width =
        h.SubMatrix(top, height, left, width).FrobeniusNorm() ** 2.0
    norm 0 case.N 0 case.N, norm 0 case.N case.N case.M, norm case.N case.M case.N case.M

let private crossBound case =
    let (xx, xy, yy), n, m, ratio = blockNorms case, float case.N, float case.M, (case.Mu / case.Eta) ** 2.0
    6.0 / ratio * (n + 4.0) * (n + 2.0) * xx + 36.0 * (n + 2.0) * xy + 30.0 * ratio * n * (m + 2.0) * yy

let private propositionB case =
    let theta = Quadratic.probe case case.M
    let exact =
        ((Quadratic.upper case).H.SubMatrix(0, case.N, case.N, case.M) * Quadratic.vector theta).ToArray()
    [
        Finding.meanAtMost
            (crossBound case / 8.0)
            (draws 2000 case (Estimators.hessianXYTimes (Quadratic.site case) theta 8) |> squaredFrom exact)
    ]

let private hessianMoments case =
    let (xx, xy, yy), n, m, ratio = blockNorms case, float case.N, float case.M, (case.Mu / case.Eta) ** 2.0
    let diagonalBound =
        7.5 * (n + 6.0) ** 2.0 * xx
        + 3.0 * ratio * (3.0 * n + 13.0) * xy
        + 1.5 * ratio ** 2.0 * (m + 2.0) * (n + 3.0) * yy
    [
        Finding.meanAtMost
            diagonalBound
            (draws 10_000 case (Estimators.hessianXXTimes (Quadratic.site case) (Quadratic.probe case case.N) 1)
             |> lengths 2.0)
        Finding.meanAtMost
            (crossBound case)
            (draws 10_000 case (Estimators.hessianXYTimes (Quadratic.site case) (Quadratic.probe case case.M) 1)
             |> lengths 2.0)
    ]

/// By Isserlis's theorem, with x alone perturbed.
let private exactVariance batch case =
    let (x, y), form, n = Quadratic.point case, Quadratic.upper case, float case.N
    let slope, h =
        (Quadratic.gradient form x y).SubVector(0, case.N).ToArray(), form.H.SubMatrix(0, case.N, 0, case.N)
    let curved = case.Eta ** 2.0 / 4.0 * (n + 4.0) * (h.Trace() ** 2.0 + 2.0 * h.FrobeniusNorm() ** 2.0)
    let variance = (n + 1.0) * squared slope + (n + 2.0) * n * case.Noise ** 2.0 + curved
    Finding.meanIs
        (HeaviestSquare * variance / float batch)
        (variance / float batch)
        (draws (max 4000 (100_000 / batch)) case (Estimators.gradientX (Site.at Upper case.Eta 0.0 x y) batch)
         |> squaredFrom slope)

/// With f = 0 and λ = 1, the penalty method's estimate is that of ∇G at y − ∇G at z.
let private sharedSamples noisy =
    let case = { noisy with Noise = 1.0 }
    let (x, z), form = Quadratic.point case, Quadratic.lower case
    let costs, settings =
        Costs.seeded (fun _ _ _ -> 0.0) (Quadratic.cost form), { Given.penalty with Penalty = 1.0; RadiusX = case.Eta }
    [
        for distance in [ 1.0; 0.1; 0.01 ] do
            let y = Array.map2 (fun from step -> from + distance * step) z (Quadratic.probe case case.M)
            let exact = (Quadratic.gradient form x y - Quadratic.gradient form x z).SubVector(0, case.N).ToArray()
            let estimate i =
                Penalty.hypergradient
                    settings
                    (Quadratic.problem case)
                    x
                    { Penalised = y; Plain = z }
                    4
                    (Sampling.key case i)
            let scaled =
                Array.init 10_000 (fun i -> (Ask.run costs (estimate i)).Mean)
                |> squaredFrom exact
                |> Array.map (fun error -> error / distance ** 2.0)
            let variance = (float case.N + 1.0) * squared exact / 4.0 / distance ** 2.0
            Finding.meanIs (HeaviestSquare * variance) variance scaled
    ]

let claims = [
    Claim.create "Proposition 1(a): the gradients' variance is bounded" propositionA
    Claim.create
        "Proposition 1(a) as printed is false: the second moment passes its bound, to near ‖∇q‖²"
        printedPropositionA
    Claim.create "Proposition 1(b): the cross product's variance is bounded" propositionB
    Claim.create "Appendix: the gradients' second moment is bounded" (appendixMoments 2.0 secondMoment)
    Claim.create "Appendix: the gradients' fourth moment is bounded" (appendixMoments 4.0 fourthMoment)
    Claim.create "Appendix: the Hessian products' second moments are bounded" hessianMoments
    Claim.create "The gradient's variance is exactly Isserlis's" (fun case -> [ exactVariance 1 case ])
    Claim.create "The variance falls as 1/N" (fun case -> [ exactVariance 4 case; exactVariance 32 case ])
    Claim.create "Shared samples: the y − z estimate's variance is (n + 1)‖∇²g (y − z)‖²/s" sharedSamples
]
