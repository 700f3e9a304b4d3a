namespace Zbo.Core

open System

/// A quantity that is known from x alone, with its limits. Either may be infinite.
[<NoEquality; NoComparison>]
type internal KnownLimit = { Quantity: Named -> float; AtLeast: float; AtMost: float }

/// Checking the variables that a caller has declared, and finding their start.
[<RequireQualifiedAccess>]
module internal Declared =
    /// The points at random from which a start that meets the known constraints is sought.
    [<Literal>]
    let private Tries = 300

    /// A limit is met within a share of its size once that is beyond this, since rounding leaves no better.
    [<Literal>]
    let private Large = 1e6

    let private repeated (items: 'T[]) : 'T list = [
        for item, uses in Array.countBy id items do
            if uses > 1 then
                item
    ]

    /// What is wrong with one variable, each with the key of a problem file that holds it.
    let private ownFaults (one: Variable) : (string * string) list = [
        let show = Digits.show 15 0.0
        if String.IsNullOrWhiteSpace one.Name then
            "name", "is empty."
        match one.Takes with
        | Choices words ->
            if words.Length = 0 || Array.exists String.IsNullOrWhiteSpace words then
                "choices", "needs at least one word, and no empty one."
            for word in repeated words do
                "choices", $"has '{word}' more than once."
            if one.IsLogarithmic then
                "logarithmic", "is refused, since choices have no order."
        | Listed values ->
            if values.Length = 0 || not (Vec.isFinite values) then
                "values", "needs at least one number, and finite ones only."
            for value in repeated values do
                "values", $"has {show value} more than once."
        | _ when not (one.Least <= one.Most && one.Least < infinity && one.Most > -infinity) ->
            "min", "and max leave no value between them."
        | _ -> ()
        if one.IsLogarithmic && not (one.Least > 0.0) then
            "logarithmic", "needs a min, or values, above 0."
        if one.IsStartGiven && one.Least <= one.Most then
            if not (Double.IsFinite one.Rest && Variable.nearest one one.Rest = one.Rest) then
                "start", $"is {show one.Rest}, which is not a value that the variable takes."
    ]

    /// What is wrong with the conditions of one among some variables.
    let private conditionFaults (variables: Variable[]) (one: Variable) : string list = [
        let find (name: string) =
            variables |> Array.tryFind (fun other -> other.Name = name)
        let parents (names: Set<string>) =
            names + Set(names |> Seq.choose find |> Seq.collect _.When |> Seq.map fst)
        for name, choices in one.When do
            match find name |> Option.map Variable.words with
            | None -> $"names '{name}', and there is no such variable."
            | Some [||] -> $"names '{name}', which is no choice."
            | Some words ->
                if choices.IsEmpty then
                    $"lists no choice of '{name}'."
                for word in List.except words choices do
                    $"""names the choice '{word}', but '{name}' has only {String.concat ", " words}."""
        if not one.When.IsEmpty then
            let ancestors = variables |> Array.fold (fun sofar _ -> parents sofar) (Set(List.map fst one.When))
            if ancestors.Contains one.Name then
                $"""makes a cycle: '{one.Name}' depends on {String.concat ", " ancestors}."""
    ]

    /// The first thing that is wrong with a level's variables: the variable's index, the key, and what to say of that.
    let fault (level: Level) (variables: Variable[]) : (int * string * string) option =
        let names = Collections.Generic.HashSet<string>()
        Seq.tryHead (
            seq {
                for i, one in Array.indexed variables do
                    for key, complaint in ownFaults one do
                        i, key, complaint
                    if not (names.Add one.Name) then
                        i, "name", "is given to two variables."
                    if level.IsLower && (one.Takes.IsChoices || not one.When.IsEmpty) then
                        i, (if one.Takes.IsChoices then "choices" else "when"), "is for the leader's variables alone."
                    for complaint in conditionFaults variables one do
                        i, "when", complaint
            }
        )

    let private middle (one: Variable) : float =
        match one.Takes, abs one.Least < infinity, abs one.Most < infinity with
        | Choices _, _, _ -> 0.0
        | Listed values, _, _ -> values[values.Length / 2]
        | _, true, true when one.IsLogarithmic -> sqrt one.Least * sqrt one.Most
        | _, true, true -> one.Least / 2.0 + one.Most / 2.0
        | _ -> if one.IsLogarithmic then 1.0 else max (one.Least + 1.0) (min (one.Most - 1.0) 0.0)
        |> Variable.nearest one

    let private at (start: float) (one: Variable) : Variable = { one with Origin = start; Rest = start }

    /// A level's variables, each with a start. Throws an ArgumentException that names the first fault.
    let create (level: Level) (declared: seq<Variable>) : Variable[] =
        Level.requireCost "A variable" level
        let variables = Array.ofSeq declared
        for i, key, complaint in Option.toList (fault level variables) do
            raise (ArgumentException $"The variable '{variables[i].Name}': {key} {complaint}")
        variables |> Array.map (fun one -> at (if one.IsStartGiven then one.Rest else middle one) one)

    /// Variables that have nothing but a name and a start.
    let ofNames (names: string[]) (start: float[]) : Variable[] =
        Array.map2 (fun name (one: Variable) -> { one with Name = name }) names (Variable.reals start None)

    /// Throws an ArgumentException unless some number lies between the limits, and one of them is finite.
    let limit (least: float, most: float) (quantity: Named -> float) : KnownLimit =
        if not (least <= most && (Double.IsFinite least || Double.IsFinite most)) then
            raise (
                ArgumentException
                    "A known constraint needs a finite limit, and a lower limit that is not above the upper."
            )
        { Quantity = quantity; AtLeast = least; AtMost = most }

    /// The x in a box that keep some limits.
    let region (variables: Variable[]) (limits: KnownLimit list) (hull: Box, anchor: float[]) : Region =
        let equalities, others = limits |> List.partition (fun one -> one.AtLeast = one.AtMost)
        let sides = [|
            for one in others do
                for side, bound in [ -1.0, one.AtLeast; 1.0, one.AtMost ] do
                    if Double.IsFinite bound then
                        one.Quantity, side, bound
            for one in equalities do
                one.Quantity, 1.0, one.AtMost
        |]
        let beyond (x: Named) =
            sides
            |> Array.map (fun (quantity, side, bound) -> side * (quantity x - bound) / max 1.0 (abs bound / Large))
        CutBox {
            Hull = hull
            Overshoots = Named.reader variables >> beyond
            Sides = sides.Length - equalities.Length, equalities.Length
            Anchor = anchor
        }

    /// The variables with starts that keep some limits, of which those that the caller gave stay. None if none is found.
    let private tryStart (limits: KnownLimit list) (variables: Variable[]) : Variable[] option =
        let pinned (one: Variable) =
            match one.Takes with
            | _ when not one.IsStartGiven -> one
            | Listed _ -> { one with Takes = Listed [| one.Rest |]; Least = one.Rest; Most = one.Rest }
            | _ -> { one with Least = one.Rest; Most = one.Rest }
        let free, start = Array.map pinned variables, Array.map _.Rest variables
        let own = region variables limits (Variable.box free, start)
        Seq.append
            (Option.toList (Admissible.nearest free own start))
            (Admissible.anywhere free own Tries (Key.ofSeed 0))
        |> Seq.tryFind (Region.admits own)
        |> Option.map (fun x -> Array.map2 at x variables)

    /// The same, or an ArgumentException that says whether the given starts are at fault.
    let started (limits: KnownLimit list) (variables: Variable[]) : Variable[] =
        match tryStart limits variables with
        | Some found -> found
        | None when (tryStart limits (variables |> Array.map (fun one -> { one with IsStartGiven = false }))).IsSome ->
            raise (
                ArgumentException
                    "The start breaks a known constraint on x. Change it, or leave it out for Zbo to pick one."
            )
        | None ->
            raise (
                ArgumentException
                    "No x was found that meets this known constraint together with the bounds and any earlier ones. If there is one, give it as the start."
            )
