/// The two theorems, run with the schedules that `Theorems` builds.
module Properties.Convergence

open Zbo.Core

let private constants (case: Case) = {
    HyperSmoothness = (Quadratic.hyperHessian case).L2Norm()
    UpperSmoothness = (Quadratic.upper case).H.L2Norm()
    LowerSmoothness = case.Condition
    LowerConvexity = 1.0
    InitialGap = max 0.2 (Quadratic.gap case (fst (Quadratic.point case)))
}

/// With constant steps x_R is uniform over the iterates, so the mean over one run's iterates is its expectation.
let private meanStationarity case (problem: Problem) (step: float) (method: Method<LoopState<'T>>) =
    let squaredMapping (x: float[]) =
        let slope = Quadratic.hypergradient case x
        let moved = (Quadratic.vector x - slope * step).ToArray()
        let feasible =
            match problem.XRegion with
            | Within box -> moved |> Array.mapi (fun i v -> System.Math.Clamp(v, box.Min[i], box.Max[i]))
            | _ -> moved
        (Quadratic.distance x feasible / step) ** 2.0
    let iterates =
        Solve.states System.Int64.MaxValue (Quadratic.costs case) method |> Seq.map _.State |> Array.ofSeq
    if iterates |> Array.exists _.Diverged then
        infinity
    else
        iterates[.. iterates.Length - 2] |> Array.averageBy (_.Leader >> squaredMapping)

/// The schedule spends 1·ε on the initial gap. Noise adds a constant times ε, which is below 1 + σ²(1 + coupling²) here.
let private falls (create: Case -> float -> Problem -> Key -> Method<LoopState<'T>>) isConstrained generated = [
    let case = {
        generated with
            Condition = min 2.0 generated.Condition
            Coupling = min 1.0 generated.Coupling
    }
    let x = fst (Quadratic.point case)
    let box = { Min = x |> Array.map (fun v -> v - 0.3); Max = x |> Array.map (fun v -> v + 0.3) }
    let problem = {
        Problem.from x (Quadratic.respond case x) with
            XRegion = if isConstrained then Within box else Everywhere
    }
    for epsilon in [ 0.4; 0.1 ] do
        let step = 1.0 / (5.0 * (constants case).HyperSmoothness)
        let means =
            Array.init 2 (fun i ->
                meanStationarity case problem step (create case epsilon problem (Key.child i (Key.ofSeed case.Draw))))
        Finding.atMost ((2.0 + case.Noise ** 2.0 * (1.0 + case.Coupling ** 2.0)) * epsilon) (Array.average means)
]

let private penalty case epsilon =
    Penalty.create (Theorems.penalty (constants case) epsilon (case.N, case.M)).Settings

let private hessian case epsilon =
    Hessian.create (Theorems.hessian (constants case) epsilon (case.N, case.M)).Settings

let claims =
    [
        Claim.create "Algorithm 2: E‖∇ψ(x_R)‖² is O(ε)" "≤" (falls hessian false)
        Claim.create "Algorithm 3: E‖∇ψ(x_R)‖² is O(ε)" "≤" (falls penalty false)
        Claim.create "Algorithm 2 in a box: so is the squared gradient mapping" "≤" (falls hessian true)
        Claim.create "Algorithm 3 in a box: so is the squared gradient mapping" "≤" (falls penalty true)
    ]
    |> List.map (fun claim -> { claim with Largest = 2; Cases = 14 })
