/// The leader's variables, some of which are integers, listed values or choices.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Lattice

/// Whether a real variable may move at an x.
let isMixed (variables: Variable[]) (x: float[]) : bool =
    let box = Variable.holding variables x in box.Min <> box.Max

/// How many points there are, at most.
let count (variables: Variable[]) : float =
    let places (one: Variable) =
        match one.Takes with
        | Real when one.Least < one.Most -> infinity
        | Listed values -> float values.Length
        | _ -> one.Most - one.Least + 1.0
    Array.fold (*) 1.0 (Array.map places variables)

/// The entries of an x that are not real.
let pattern (variables: Variable[]) (x: float[]) : float[] =
    Dense.pick (Dense.indicesOf (Array.map (_.Takes.IsReal >> not) variables)) x

/// The choices that an x makes: each variable's index, with its value.
let choices (variables: Variable[]) (x: float[]) : (int * float) list = [
    for i in Dense.indicesOf (Variable.existing variables x) do
        if variables[i].Takes.IsChoices then
            i, x[i]
]

/// The problem that starts at a pair, with all but the real variables held there.
let held (variables: Variable[]) (x: float[], y: float[]) (problem: Problem) : Problem = {
    problem with
        StartX = x
        StartY = y
        XRegion = Region.restated id (Variable.holding variables x, x) problem.XRegion
}

/// The x that a unit move leads to: one variable goes to its next value, or to another choice. Where a known constraint
/// bars that, the real variables give way, or else a second unit move does.
let neighbours (variables: Variable[]) (region: Region) (x: float[]) : float[][] =
    let canonical, exists, settled =
        Variable.canonical variables, Variable.existing variables, Admissible.settled variables region
    let moves (from: float[]) = [|
        for i in Dense.indicesOf (exists from) do
            for next in Variable.adjacent variables[i] from[i] -> canonical (Array.updateAt i next from)
    |]
    let allowed (one: float[]) =
        match settled one with
        | Some found -> [| found |]
        | None -> Array.choose settled (moves one)
    moves x |> Array.collect allowed |> Array.except [ x ]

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
    Chart.create (variables, Array.map2 (Chart.width false) variables lengths) (problem.XRegion, equalities) centre
