/// What a model of all the values so far says of ψ along each variable.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Slices

open Zbo.Core.SurrogateConstants

/// The slices through an x, the steepest first. None is drawn from too few values.
let through (chart: Chart, isNoisy: bool) (x: float[], history: History) : SliceFound list =
    let centre, spread = chart.SiteOf x, Explorer.thinned (Chart.observations chart history)
    let slice (posterior: Posterior, toCost: float -> float) (i: int) =
        let low, high, predict =
            max chart.Room.Min[i] (centre[i] - 1.0), min chart.Room.Max[i] (centre[i] + 1.0), posterior [||]
        let sites =
            Array.append
                [| centre[i] |]
                (Array.init SlicePoints (fun k -> low + (high - low) * float k / float (SlicePoints - 1)))
            |> Array.map (fun at -> Array.updateAt i (chart.Snap(Array.updateAt i at centre)).[i] centre)
            |> Array.distinct
            |> Array.sort
        let found =
            sites
            |> Array.map (fun site ->
                let struct (mean, deviation) = predict (chart.Features site) in mean, 2.0 * deviation)
        let edges = found |> Array.map (fun (mean, margin) -> toCost (mean - margin), toCost (mean + margin))
        {
            Index = i
            Positions = sites |> Array.map (fun site -> (chart.ChoiceAt site)[i])
            Means = Array.map (fst >> toCost) found
            Edges = edges
        }
    let range (one: SliceFound) =
        Array.max one.Means - Array.min one.Means
    let numbers =
        Array.map2 (fun isThere isChoice -> isThere && not isChoice) (chart.Existing centre) chart.AreChoices
        |> Dense.indicesOf
        |> List.ofArray
    let model =
        if spread.Length > centre.Length + 2 then
            let seen = chart.Features centre in
            fst (Explorer.models seen spread (Explorer.fitted isNoisy seen spread Explorer.start))
        else
            None
    let all =
        model |> Option.fold (fun _ own -> List.map (slice own) numbers |> List.sortByDescending range) []
    let share (one: SliceFound) =
        if range one > (one.Edges |> Array.averageBy (fun (low, high) -> high - low)) then
            Matters
        else
            MattersInDoubt
    all |> List.filter (fun one -> range one > share one * range all.Head) |> List.truncate MostSlices
