(**
# A tour of Zbo

Define a bilevel problem, solve it, plot the run, and step a method by hand.
*)
(*** condition: prepare ***)
#I "../src/Zbo.Cli/bin/Release/net10.0"
#r "MathNet.Numerics.dll"
#r "Zbo.Core.dll"
#r "Zbo.Reports.dll"
(*** condition: ipynb ***)
#if IPYNB
#r "nuget: Zbo.Reports"
#endif // IPYNB

open System.IO
open Zbo.Core
open Zbo.Reports

(**
## Define

The leader would like x = (1, 2) and y = (3, 0). The follower has a mind of its own: it tracks x, through a curve.
Costs are plain functions over arrays; `Costs.ofVectors` takes MathNet vectors, and `Costs.seeded` a seed.
*)

let costs: Costs =
    Costs.exact (fun x y -> (x[0] - 1.0) ** 2.0 + (x[1] - 2.0) ** 2.0 + (y[0] - 3.0) ** 2.0 + y[1] ** 2.0) (fun x y ->
        cosh (y[0] - x[0]) + (y[1] - sin x[1]) ** 2.0)

let problem: Problem = {
    Problem.from [| 0.0; 0.0 |] [| 0.0; 0.0 |] with
        XRegion = Within { Min = [| -5.0; -5.0 |]; Max = [| 1.8; 5.0 |] }
}

(**
## Solve
*)

printfn $"{Solve.auto costs problem}"

(**
## Plot

A run is also a lazy sequence of states: nothing is evaluated until it is read.
*)

let method: Method<AutoState> = Auto.create Auto.defaults problem (Key.ofSeed 1)

let snapshots: Snapshot<AutoState>[] = method |> Solve.states 10_000L costs |> Array.ofSeq

let curve (name: string) (value: Answer -> float) : Curve =
    Curve(name, snapshots |> Array.map (_.Evaluations >> float), snapshots |> Array.map (_.Answer >> value))

let plot: Plot =
    Plot("The path of x", "evaluations", "value", [| curve "x₀" (fun a -> a.X[0]); curve "x₁" (fun a -> a.X[1]) |])

File.WriteAllText("tour.svg", plot.ToSvg())

(**
## Step by hand

A step is a value. It asks for a batch of evaluations, and `Ask.run` answers them. States never change, so the same
step can be taken again, or from any earlier state.
*)

let step: Ask<AutoState> = method.Step 10_000L snapshots[1].State

match step with
| Evaluate(batch, _) -> printfn $"The step begins by asking for {batch.Count} evaluations."
| Done _ -> printfn "The step needs no evaluation."

printfn $"By hand: %A{(method.Current(Ask.run costs step)).X}. In the run: %A{snapshots[2].Answer.X}."
