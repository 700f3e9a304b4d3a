(**
# The estimators and the two algorithms

The parts of "Optimal Zeroth-Order Bilevel Optimization", on a quadratic whose exact answers are known.
*)
(*** condition: prepare ***)
#I "../src/Zbo.Cli/bin/Release/net10.0"
#r "MathNet.Numerics.dll"
#r "Zbo.Core.dll"
#r "Zbo.Api.dll"
#r "Zbo.Problems.dll"
#r "Zbo.Reports.dll"
(*** condition: ipynb ***)
#if IPYNB
#r "nuget: Zbo.Problems"
#r "nuget: Zbo.Reports"
#endif // IPYNB

open System.IO
open Zbo.Core
open Zbo.Problems
open Zbo.Reports

(**
## The estimators

For q = x₀² + 3·x₀·y₀ at x₀ = y₀ = 1, the gradient in x is 5 and the cross derivative is 3. The errors fall as one over
the root of the batch.
*)

let cost (x: float[]) (y: float[]) : float = x[0] * x[0] + 3.0 * x[0] * y[0]

let site: Site = Site.at Upper 1e-3 1e-3 [| 1.0 |] [| 1.0 |]

for samples in [ 100; 10_000; 1_000_000 ] do
    let gradient = Estimators.gradientX site samples (Key.ofSeed 1) |> Ask.run (Costs.exact cost cost)
    let cross = Estimators.hessianXY site samples (Key.ofSeed 1) |> Ask.run (Costs.exact cost cost)
    printfn $"{samples, 8} samples: gradient {gradient.Mean[0]:F3}, cross derivative {cross.Mean[0, 0]:F3}"

(**
## The algorithms side by side

Algorithm 2 estimates second derivatives, and Algorithm 3 only first ones. Auto needs no parameters.
*)

let ready: ReadyProblem = Synthetic.Quadratic(5, 5, 3.0, 1).WithSeededNoise 0.3

let gaps (name: string) (create: Problem -> Key -> Method<'State>) : Curve =
    let snapshots =
        create ready.CoreProblem (Key.ofSeed 1) |> Solve.states 300_000L ready.Costs |> Array.ofSeq
    let gaps = snapshots |> Array.map (fun snapshot -> ready.RelativeGap snapshot.Answer.X)
    printfn $"{name}: relative gap {Array.last gaps:G2} after {(Array.last snapshots).Evaluations} evaluations"
    Curve(name, snapshots |> Array.map (_.Evaluations >> float), gaps)

let curves: Curve[] = [|
    gaps "Algorithm 2" (Hessian.create Hessian.defaults)
    gaps "Algorithm 3" (Penalty.create Penalty.defaults)
    gaps "Auto" (Auto.create Auto.defaults)
|]

File.WriteAllText(
    "algorithms.svg",
    Plot("A noisy quadratic", "evaluations", "relative gap", curves, LogX = true, LogY = true).ToSvg()
)

(**
## What the theorems would spend
*)

let constants: Smoothness = {
    HyperSmoothness = 4.0
    UpperSmoothness = 3.0
    LowerSmoothness = 3.0
    LowerConvexity = 1.0
    InitialGap = 2.0
}

for epsilon in [ 0.1; 0.01 ] do
    let hessian, penalty =
        Theorems.hessian constants epsilon (5, 5), Theorems.penalty constants epsilon (5, 5)
    printfn
        $"ε = {epsilon}: Algorithm 2 takes {hessian.Evaluations:G2} evaluations, Algorithm 3 takes {penalty.Evaluations:G2}"
