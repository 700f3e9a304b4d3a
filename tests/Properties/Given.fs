/// The paper's methods with every parameter given, so that a run follows the listing and measures nothing.
[<RequireQualifiedAccess>]
module Properties.Given

open Zbo.Core

let penalty =
    Penalty.defaults
    |> Penalty.outerStep 0.1
    |> Penalty.innerStep 0.01
    |> Penalty.innerIterations 64
    |> Penalty.batchSize 100
    |> Penalty.penalty 100.0
    |> Penalty.radii 1e-5 1e-5

let hessian =
    { Hessian.defaults with Loops = penalty.Loops }
    |> Hessian.inverseStep 1e-4
    |> Hessian.inverseIterations 256
    |> Hessian.radii Upper 1e-5 1e-5
    |> Hessian.radii Lower 1e-4 1e-4
