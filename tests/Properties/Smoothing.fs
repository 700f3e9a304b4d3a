/// The paper's bounds on the bias of Gaussian smoothing, on costs that are not quadratic.
module Properties.Smoothing

open MathNet.Numerics
open Zbo.Core
open Zbo.Verification

/// At the case's radii the bias shows, and at a hundredth of them the bound is close.
let private gradients case = [
    for share in [ 1.0; 0.01 ] do
        let own = { case with Eta = share * case.Eta; Mu = share * case.Mu }
        let inX, inY = (own.Eta, case.N), (own.Mu, case.M)
        for cost in Smooth.costs case do
            for estimator, exact, bound in
                [
                    Estimators.gradientX, cost.Gradient[.. case.N - 1], Smooth.bias cost inX inY
                    Estimators.gradientY, cost.Gradient[case.N ..], Smooth.bias cost inY inX
                ] do
                Sampling.drawsOn (Costs.seeded cost.Of cost.Of) 100 case (estimator (Quadratic.site own) 200)
                |> Array.map _.Mean
                |> Finding.meanWithin (bound, 1.0 + Vec.norm exact) exact
]

let private logistic t = 1.0 / (1.0 + exp -t)

let private push (x: float[]) =
    Array.sumBy sin x / sqrt (float x.Length)

/// In y the follower's cost has λ_g = 1 and L_g = 1.25, and it is skewed, so smoothing moves its minimum.
let private skewed =
    Costs.exact (fun x y -> Vec.dot x x / 2.0 + Array.sumBy cos y) (fun x y ->
        y |> Array.sumBy (fun entry -> entry * entry / 2.0 + log (1.0 + exp (entry + push x))))

/// Every entry of the minimiser of weight·f + g.
let private minimiser weight x =
    FindRoots.OfFunction((fun y -> y + logistic (y + push x) - weight * sin y), -2.0, 1.0, 1e-14)

let private follower case =
    let x, mu = fst (Quadratic.point case), case.Mu
    let exact = Array.create case.M (minimiser 0.0 x)
    let settings, problem = Hessian.radii Lower mu mu Given.hessian, Quadratic.problem case
    [
        Sampling.drawsOn skewed 40 case (fun key -> Hessian.innerLoop settings problem x (0.02, 600) key problem.StartY)
        |> Array.map Option.get
        |> Finding.meanWithin (sqrt (1.25 * mu * mu * float case.M), 0.1) exact
    ]

let private surrogate case =
    let x, lambda, eta, mu = fst (Quadratic.point case), 100.0, case.Eta / 50.0, case.Mu / 50.0
    let z, problem = minimiser 0.0 x, Quadratic.problem case
    let bend = logistic (z + push x) * (1.0 - logistic (z + push x))
    let exact =
        x
        |> Array.map (fun entry -> entry + float case.M * sin z * bend / (1.0 + bend) * cos entry / sqrt (float case.N))
    let settings = Given.penalty |> Penalty.penalty lambda |> Penalty.radii eta mu
    let estimate key =
        let start = {
            Penalised = Array.create case.M (minimiser (1.0 / lambda) x)
            Plain = Array.create case.M z
        }
        Penalty.innerLoop settings problem x (0.05, 100) (Key.child 0 key) start
        |> Ask.bind (fun followers -> Penalty.hypergradient settings problem x followers.Value 400 (Key.child 1 key))
    let bound = eta * float case.N ** 1.5 + mu * float case.M ** 1.5 + 1.0 / lambda
    [
        Sampling.drawsOn skewed 100 case estimate
        |> Array.map _.Mean
        |> Finding.meanWithin (bound, 0.5) exact
    ]

let claims = [
    Claim.create "Smoothing: both gradients keep to the bound on their bias" gradients
    Claim.create "Smoothing: the follower's answer moves by at most μ√(m L_g/λ_g)" follower
    Claim.create "Smoothing: the surrogate's gradient is off by O(η n^1.5 + μ m^1.5 + 1/λ)" surrogate
]
