namespace Zbo.Core

open Zbo.Core.SurrogateConstants

/// The leader's variables as a surrogate sees them: at sites, in coordinates in which the box is about 1 wide.
[<NoEquality; NoComparison>]
type internal Chart = {
    SiteOf: float[] -> float[]
    /// The nearest x that may be asked for.
    ChoiceAt: float[] -> float[]
    /// The nearest site that has one.
    Snap: float[] -> float[]
    Room: Box
    /// The change that takes each integer to the next near the centre, and 0 for any other variable.
    Resolutions: float[]
    /// Whether each of the leader's constraints is an equality.
    Equalities: bool[]
}

[<RequireQualifiedAccess>]
module internal Chart =
    /// What a variable's coordinate is divided by: the width of its box, or where that says nothing some of its lengths.
    let width (isWhole: bool) (variable: Variable) (length: float) : float =
        let whole = Variable.coordinate variable variable.Most - Variable.coordinate variable variable.Least
        if whole > 0.0 && whole < infinity && (isWhole || variable.IsLogarithmic || whole < Formal * length) then
            whole
        elif variable.IsLogarithmic then
            LeastSpan
        else
            max (if variable.Takes.IsInteger then LeastSpan else 0.0) (SqpConstants.WholeBox * length)

    /// The chart around an x. An entry that has not moved from there, or is on a bound, comes back exact.
    let create (variables: Variable[], widths: float[]) (region: Region, equalities: bool[]) (centre: float[]) : Chart =
        let coordinate (i: int) (at: float) =
            Variable.coordinate variables[i] at / widths[i]
        let site, values, box =
            Array.mapi coordinate, Array.map Variable.value variables, Variable.box variables
        let exact = Array.transpose [ site centre; site box.Min; site box.Max ]
        let entry (i: int) (at: float) =
            match Array.tryFindIndex ((=) at) exact[i] with
            | Some k -> [| centre; box.Min; box.Max |].[k].[i]
            | None -> values[i](at * widths[i])
        let choice = Array.mapi entry >> Region.project region
        let resolution (i: int) (at: float) =
            if variables[i].Takes.IsInteger then coordinate i (at + 1.0) - coordinate i at else 0.0
        let isFree = Array.forall _.Takes.IsReal variables && not (region.IsBall || region.IsSimplex)
        {
            SiteOf = site
            ChoiceAt = choice
            Snap = (if isFree then id else choice >> site)
            Room = { Min = site box.Min; Max = site box.Max }
            Resolutions = Array.mapi resolution centre
            Equalities = equalities
        }

    let observations (chart: Chart) (history: History) : Observation[] = [|
        for trial in history.Trials -> { Site = chart.SiteOf trial.Choice; Measures = Some trial.Readings }
        for x in history.Failed -> { Site = chart.SiteOf x; Measures = None }
    |]
