/// The leader's variables, some of which are integers.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Lattice

/// Whether a real variable may move.
let isMixed (variables: Variable[]) : bool =
    variables |> Array.exists (fun one -> one.Takes.IsReal && one.Least < one.Most)

/// How many points there are.
let count (variables: Variable[]) : float =
    if isMixed variables then
        infinity
    else
        variables |> Array.fold (fun product one -> product * (one.Most - one.Least + 1.0)) 1.0

/// The integers of an x.
let pattern (variables: Variable[]) (x: float[]) : float[] =
    Dense.pick (Dense.indicesOf (Array.map _.Takes.IsInteger variables)) x

/// The problem that starts at a pair, with the integers held there.
let held (variables: Variable[]) (x: float[], y: float[]) (problem: Problem) : Problem =
    let hold (one: Variable) (at: float) =
        if one.Takes.IsInteger then { one with Least = at; Most = at } else one
    {
        problem with
            StartX = x
            StartY = y
            XRegion = Within(Variable.box (Array.map2 hold variables x))
    }

/// The x that differ from this one by 1 in one integer.
let neighbours (variables: Variable[]) (x: float[]) : float[][] = [|
    for i, one in Array.indexed variables do
        for next in [ x[i] - 1.0; x[i] + 1.0 ] do
            if one.Takes.IsInteger && one.Least <= next && next <= one.Most then
                Array.updateAt i next x
|]

/// Along each integer, the least of the parabola through x and the two nearest trials on that line, if that is further
/// than a unit move. No random point hits the best of a million whole numbers.
let vertices (variables: Variable[]) (history: History) (best: Trial) : float[][] = [|
    let x = best.Choice
    for i, one in Array.indexed variables do
        let onLine =
            history.Trials
            |> List.filter (fun other -> other.Choice <> x && Array.updateAt i x[i] other.Choice = x)
            |> List.map (fun other -> other.Choice[i] - x[i], other.Value - best.Value)
            |> List.sortBy (fst >> abs)
        match onLine with
        | near :: far :: _ when one.Takes.IsInteger ->
            let parabola = Parabola.through near far
            let least = Variable.nearest one (x[i] - parabola.Slope / parabola.Curvature)
            if parabola.Curvature > 0.0 && abs (least - x[i]) > SurrogateConstants.FewestUnits then
                Array.updateAt i least x
        | _ -> ()
|]

let chart (variables: Variable[]) (context: Context) (centre: float[]) : Chart =
    let problem, counts = context.Task, context.Layout.OfUpper
    let lengths = defaultArg problem.XScale (Scales.suggested problem.StartX (Variable.box variables))
    let equalities = Array.init counts.Total (fun k -> k >= counts.Inequalities)
    Chart.create (variables, Array.map2 (Chart.width false) variables lengths) (Everywhere, equalities) centre
