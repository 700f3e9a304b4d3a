/// The two theorems, run with the schedules that `Theorems` builds.
module Properties.Convergence

open MathNet.Numerics.LinearAlgebra
open Zbo.Core
open Zbo.Verification

/// ‖∇ψ‖² at the start of every run.
[<Literal>]
let private AtStart = 4.0

/// The factor by which that must have fallen, in the mean over a run at the smallest ε.
[<Literal>]
let private Fall = 10.0

/// A method under its theorem, with the ε that it can afford: for whole runs, and for estimates with their count.
type private Planned<'Inner> = {
    Tamed: Case -> Case
    Create: (Loops -> Loops) -> Case -> float -> Problem -> Key -> Method<LoopState<'Inner>>
    ForRuns: float list
    ForEstimates: (float * int) list
}

/// The start lies along ψ's stiffest direction, which gives the most slope for the gap.
let private start case =
    let hessian, origin = Quadratic.hyperHessian case, Array.zeroCreate case.N
    let stiffest = hessian.Evd(Symmetricity.Symmetric).EigenVectors.Column(case.N - 1)
    hessian.Solve(stiffest * sqrt AtStart - Quadratic.hypergradient case origin).ToArray()

let private constants (case: Case) = {
    HyperSmoothness = (Quadratic.hyperHessian case).L2Norm()
    UpperSmoothness = (Quadratic.upper case).H.L2Norm()
    LowerSmoothness = case.Condition
    LowerConvexity = 1.0
    InitialGap = Quadratic.gap case (start case)
}

/// What noise adds to a squared error, in units of ε.
let private ofNoise case =
    2.0 * case.Noise ** 2.0 * (1.0 + case.Coupling ** 2.0)

/// With constant steps x_R is uniform over the iterates, so the mean over a run's iterates is its expectation. The
/// schedule spends about 1·ε on the initial gap.
let private falls (planned: Planned<'T>) isConstrained generated =
    let case = planned.Tamed generated
    let x, smoothness = start case, (constants case).HyperSmoothness
    let step, reach =
        1.0 / (5.0 * smoothness), (if isConstrained then 0.5 * sqrt AtStart / smoothness else infinity)
    let box = { Min = x |> Array.map (fun v -> v - reach); Max = x |> Array.map (fun v -> v + reach) }
    let problem = {
        Problem.from x (Quadratic.respond case x) with
            XRegion = if isConstrained then Within box else Everywhere
    }
    let squaredMapping (at: float[]) =
        let moved = (Quadratic.vector at - Quadratic.hypergradient case at * step).ToArray()
        (Quadratic.distance at (moved |> Array.mapi (fun i v -> min box.Max[i] (max box.Min[i] v))) / step)
        ** 2.0
    let mean epsilon =
        // Short runs are cheap and scatter more.
        Array.init
            (int (round (3.0 * epsilon / List.min planned.ForRuns)))
            (Sampling.key case
             >> planned.Create id case epsilon problem
             >> Sampling.leaders (Quadratic.costs case))
        |> Array.averageBy (fun run -> run[.. run.Length - 2] |> Array.averageBy squaredMapping)
    let measured = [ for epsilon in planned.ForRuns -> epsilon, mean epsilon ]
    [
        for epsilon, error in measured do
            Finding.atMost ((2.0 + ofNoise case) * epsilon) error
        Finding.atMost (AtStart / Fall) (snd (List.minBy fst measured))
        Finding.rateAtLeast 0.7 measured
    ]

/// The theorems rest on a hypergradient whose mean squared error is O(ε). A tiny outer step shows it, with x all but still.
let private estimates (planned: Planned<'T>) generated =
    let case, step, settling = planned.Tamed generated, 1e-7, 8
    let x = start case
    let exact, problem = Quadratic.hypergradient case x, Problem.from x (Quadratic.respond case x)
    let meanSquare (epsilon, count) =
        let still (loops: Loops) = {
            loops with
                OuterStep = Schedule.constant step
                Iterations = Some(settling + count)
        }
        (Sampling.leaders (Quadratic.costs case) (planned.Create still case epsilon problem (Sampling.key case count)))[settling..]
        |> Array.pairwise
        |> Array.averageBy (fun (before, after) ->
            ((Quadratic.vector before - Quadratic.vector after) / step - exact).L2Norm() ** 2.0)
    let measured = planned.ForEstimates |> List.map (fun point -> fst point, meanSquare point)
    let pull = (Quadratic.upperSlopeInY case x problem.StartY).L2Norm() * case.Coupling
    [
        for epsilon, error in measured do
            Finding.atMost (2.0 * (AtStart + pull ** 2.0 + ofNoise case) * epsilon) error
        Finding.rateAtLeast 0.75 measured
    ]

let private penalty = {
    Tamed = fun case -> { case with Condition = min 2.0 case.Condition; Coupling = min 1.0 case.Coupling }
    Create =
        fun change case epsilon ->
            let settings = (Theorems.penalty (constants case) epsilon (case.N, case.M)).Settings
            Penalty.create { settings with Loops = change settings.Loops }
    ForRuns = [ 0.2; 0.1; 0.05; 0.025 ]
    ForEstimates = [ 0.1, 1000; 0.02, 300; 0.002, 150 ]
}

let private hessian = {
    Tamed = fun case -> { case with Condition = 1.0; Coupling = min 1.0 case.Coupling }
    Create =
        fun change case epsilon ->
            let settings = (Theorems.hessian (constants case) epsilon (case.N, case.M)).Settings
            Hessian.create { settings with Loops = change settings.Loops }
    ForRuns = [ 0.3; 0.15; 0.075 ]
    ForEstimates = [ 0.3, 600; 0.1, 200; 0.02, 100 ]
}

let claims =
    [
        Claim.create "Algorithm 2: the hypergradient's squared error is O(ε)" (estimates hessian)
        Claim.create "Algorithm 3: the hypergradient's squared error is O(ε)" (estimates penalty)
        Claim.create "Algorithm 2: E‖∇ψ(x_R)‖² falls tenfold, as O(ε)" (falls hessian false)
        Claim.create "Algorithm 3: E‖∇ψ(x_R)‖² falls tenfold, as O(ε)" (falls penalty false)
        Claim.create "Algorithm 2 in a box: so does the squared gradient mapping" (falls hessian true)
        Claim.create "Algorithm 3 in a box: so does the squared gradient mapping" (falls penalty true)
    ]
    |> List.map (fun claim -> { claim with Largest = 2; Cases = 10 })
