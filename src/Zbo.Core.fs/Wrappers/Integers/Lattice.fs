namespace Zbo.Core

open System

/// The leader's variables, some of which are integers.
type internal Lattice = {
    IsInteger: bool[]
    /// The integers that the surrogate sees on a log scale.
    IsLogarithmic: bool[]
    /// The box, with whole bounds for the integers.
    Whole: Box
    /// What the surrogate divides each variable by: about the width of that box.
    Spans: float[]
}

/// Moving on the lattice, and seeing it as the surrogate does.
[<RequireQualifiedAccess>]
module internal Lattice =
    /// An unbounded integer is first searched this far, at least.
    [<Literal>]
    let private LeastSpan = 10.0

    let create (isInteger: bool[], isLogarithmic: bool[]) (problem: Problem) : Lattice =
        let box = Region.box problem.XRegion |> Option.defaultValue (Box.unbounded isInteger.Length)
        let rounded (round: float -> float) =
            Array.mapi (fun i bound -> if isInteger[i] then round bound else bound)
        let whole = { Min = rounded ceil box.Min; Max = rounded floor box.Max }
        let span (i: int) (length: float) =
            let width =
                if isLogarithmic[i] then
                    log (whole.Max[i] / whole.Min[i])
                else
                    whole.Max[i] - whole.Min[i]
            if isLogarithmic[i] && not (width > 0.0 && width < infinity) then LeastSpan
            elif isLogarithmic[i] || (width > 0.0 && width < Surrogate.Formal * length) then width
            elif isInteger[i] then max LeastSpan (Sqp.WholeBox * length)
            else Sqp.WholeBox * length
        {
            IsInteger = isInteger
            IsLogarithmic = isLogarithmic
            Whole = whole
            Spans = Array.mapi span (defaultArg problem.XScale (Scales.suggested problem.StartX whole))
        }

    /// Whether a continuous variable may move.
    let isMixed (lattice: Lattice) : bool =
        Array.map3
            (fun isInteger low high -> not isInteger && low < high)
            lattice.IsInteger
            lattice.Whole.Min
            lattice.Whole.Max
        |> Array.contains true

    /// How many points there are.
    let count (lattice: Lattice) : float =
        if isMixed lattice then
            infinity
        else
            Vec.subtract lattice.Whole.Max lattice.Whole.Min
            |> Array.fold (fun product width -> product * (width + 1.0)) 1.0

    /// The integers of an x.
    let pattern (lattice: Lattice) (x: float[]) : float[] =
        Dense.pick (Dense.indicesOf lattice.IsInteger) x

    /// The problem that starts at a pair, with the integers held there.
    let held (lattice: Lattice) (x: float[], y: float[]) (problem: Problem) : Problem =
        let hold = Array.mapi (fun i bound -> if lattice.IsInteger[i] then x[i] else bound)
        let box = { Min = hold lattice.Whole.Min; Max = hold lattice.Whole.Max }
        { problem with StartX = x; StartY = y; XRegion = Within box }

    /// The x that differ from this one by 1 in one integer.
    let neighbours (lattice: Lattice) (x: float[]) : float[][] = [|
        for i in Dense.indicesOf lattice.IsInteger do
            for next in [ x[i] - 1.0; x[i] + 1.0 ] do
                if lattice.Whole.Min[i] <= next && next <= lattice.Whole.Max[i] then
                    Array.updateAt i next x
    |]

    let private coordinate (lattice: Lattice) (i: int) (at: float) : float =
        (if lattice.IsLogarithmic[i] then log at else at) / lattice.Spans[i]

    let site (lattice: Lattice) (x: float[]) : float[] = Array.mapi (coordinate lattice) x

    /// The x nearest a site. An entry that is the centre's, or on a bound, is exact.
    let choice (lattice: Lattice) (centre: float[]) (site: float[]) : float[] =
        let entry (i: int) (at: float) =
            let plain = at * lattice.Spans[i]
            if lattice.IsInteger[i] then
                // Adding 0 turns −0 into 0.
                Math.Round(if lattice.IsLogarithmic[i] then exp plain else plain) + 0.0
            else
                [ centre[i]; lattice.Whole.Min[i]; lattice.Whole.Max[i] ]
                |> List.tryFind (fun own -> coordinate lattice i own = at)
                |> Option.defaultValue plain
        Box.clamp lattice.Whole (Array.mapi entry site)

    let chart (lattice: Lattice) (constraints: Counts) (centre: float[]) : Chart =
        let resolution (i: int) (at: float) =
            if lattice.IsInteger[i] then
                coordinate lattice i (at + 1.0) - coordinate lattice i at
            else
                0.0
        {
            Room = { Min = site lattice lattice.Whole.Min; Max = site lattice lattice.Whole.Max }
            Resolutions = Array.mapi resolution centre
            Snap = choice lattice centre >> site lattice
            Equalities = Array.init constraints.Total (fun k -> k >= constraints.Inequalities)
        }
