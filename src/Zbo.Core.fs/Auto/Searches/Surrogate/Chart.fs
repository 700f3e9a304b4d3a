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
    /// A site as the models see it: with an indicator for each choice, so that no two are nearer than two others.
    Features: float[] -> float[]
    Room: Box
    /// The change that takes each variable to its next value near the centre, and 0 for a real one.
    Resolutions: float[]
    /// Whether each variable is a choice, and whether it exists at a site.
    AreChoices: bool[]
    Existing: float[] -> bool[]
    /// Whether each of the leader's constraints is an equality.
    Equalities: bool[]
}

[<RequireQualifiedAccess>]
module internal Chart =
    /// What a variable's coordinate is divided by: the width of its box, or where that says nothing some of its lengths.
    let width (isWhole: bool) (variable: Variable) (length: float) : float =
        let whole = Variable.coordinate variable variable.Most - Variable.coordinate variable variable.Least
        let isMeant = isWhole || variable.IsLogarithmic || variable.Takes.IsListed || variable.Takes.IsChoices
        if whole > 0.0 && whole < infinity && (isMeant || whole < Formal * length) then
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
        let admissible, exists = Admissible.nearest variables region, Variable.existing variables
        let choice = Array.mapi entry >> admissible >> Option.defaultValue centre
        let resolution (i: int) (at: float) =
            match variables[i].Takes, Array.tryLast (Variable.adjacent variables[i] at) with
            | Real, _ -> 0.0
            | Listed _, Some next -> abs (coordinate i next - coordinate i at)
            | _ -> coordinate i (at + 1.0) - coordinate i at
        let areChoices = Array.map _.Takes.IsChoices variables
        let features (own: float[]) = [|
            yield! Dense.masked (Array.map not areChoices) own
            for i in Dense.indicesOf areChoices do
                for k in variables[i].Least .. variables[i].Most -> if entry i own[i] = k then Indicator else 0.0
        |]
        {
            SiteOf = site
            ChoiceAt = choice
            Snap =
                (if Array.forall _.Takes.IsReal variables && Region.sides region = (0, 0) then
                     id
                 else
                     choice >> site)
            Features = (if Array.contains true areChoices then features else id)
            Room = { Min = site box.Min; Max = site box.Max }
            Resolutions = Array.mapi resolution centre
            AreChoices = areChoices
            Existing =
                (if Array.contains true areChoices then
                     Array.mapi entry >> exists
                 else
                     Array.map (fun _ -> true))
            Equalities = equalities
        }

    /// What is known of ψ, at features. An earlier point gives way to a trial at the same x.
    let observations (chart: Chart) (history: History) : Observation[] = [|
        let seen (x: float[]) (readings: float[]) = {
            Site = chart.Features(chart.SiteOf x)
            Measures = Some readings |> Option.filter (Array.isEmpty >> not)
        }
        for trial in history.Trials do
            seen trial.Choice trial.Readings
        for x in history.Failed do
            seen x [||]
        for one in history.Earlier do
            if not (History.isTried history one.Where) then
                seen one.Where one.Read
    |]
