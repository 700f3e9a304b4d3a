/// A first look at whether ψ is smooth: four values on a line from the incumbent.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SmoothTest

open Zbo.Core.InterpolationConstants

/// The state with those values, so many lengths apart, and whether their second differences are even. A step or a kink
/// has a large one, and a linear program's answer leaves them straight.
let run (spacing: float) (key: Key) (state: Sampled) : Ask<Sampled * bool> =
    let size, room = state.Space.Split, Domain.room state.Space state.Incumbent.Choice
    let whole =
        Scales.randomStep room (Array.create size (4.0 * spacing)) (Vec.zeros size) key
        |> Sampled.admitted state
    Ask.all [| for k in 1..4 -> Sampled.probe state (Vec.scale (float k / 4.0) whole) |]
    |> Ask.map (fun found ->
        let values =
            Array.append [| Some state.Incumbent |] found
            |> Array.map (Option.fold (fun _ one -> one.Value) nan)
        let curvatures = values |> Array.windowed 3 |> Array.map (fun v -> v[0] - 2.0 * v[1] + v[2])
        let ratios = curvatures |> Array.map (fun curvature -> curvature / curvatures[1])
        let noiseBound = 4.0 * Sample.significant * Sampled.noise state + StraightShare * Vec.largest values
        Sampled.record (Array.choose id found) state,
        abs curvatures[1] > noiseBound
        && ratios |> Array.forall (fun ratio -> 1.0 / Alike < ratio && ratio < Alike))
