// Tunes a ridge penalty with the F# core alone. Build first: dotnet fsi build.fsx build
#I "../src/Zbo.Cli/bin/Release/net10.0"
#r "MathNet.Numerics.dll"
#r "Zbo.Core.dll"

open Zbo.Core

let truth: float[] = [| 1.0; -2.0; 0.5; 0.0; 0.0; 0.0 |]

let rows (count: int) (seed: int) : (float[] * float) list = [
    for row in 1..count do
        let key = Key.child row (Key.ofSeed seed)
        let features = Gaussian.direction truth.Length (Key.child 0 key)
        features, Vec.dot truth features + 2.0 * (Gaussian.direction 1 (Key.child 1 key))[0]
]

let loss (data: (float[] * float) list) (weights: float[]) : float =
    data |> List.averageBy (fun (features, target) -> (Vec.dot features weights - target) ** 2.0)

let training: (float[] * float) list = rows 12 1
let validation: (float[] * float) list = rows 200 2

// x is the logarithm of the penalty, and y holds the weights.
let costs: Costs =
    Costs.exact (fun _ y -> loss validation y) (fun x y -> loss training y + exp x[0] * Vec.dot y y)

let outcome: Outcome = Problem.from [| 1.0 |] (Vec.zeros truth.Length) |> Solve.auto costs

printfn $"{outcome}"
exit (if outcome.Stop = Stop.Converged then 0 else 1)
