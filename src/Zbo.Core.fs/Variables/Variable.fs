namespace Zbo.Core

/// What a variable may be. A listed value is sent as it is, and a choice as its index.
type internal Kind =
    | Real
    | Integer
    | Listed of rising: float[]
    | Choices of string[]

/// One entry of x or of y, in the caller's units.
type Variable = internal {
    Name: string
    Takes: Kind
    /// Its start in this run, and its bounds, which are values that it takes.
    Origin: float
    Least: float
    Most: float
    IsLogarithmic: bool
    /// The start that it was declared with, which it has while it does not exist; and whether the caller chose that.
    Rest: float
    IsStartGiven: bool
    /// It exists only if each variable named here exists, and has one of these choices.
    When: (string * string list) list
}

/// Declaring variables by name. Each starts near its middle, unless it is given a start.
[<RequireQualifiedAccess>]
module Variable =
    /// Any number between two bounds, which may be infinite.
    let real (name: string) (least: float, most: float) : Variable = {
        Name = name
        Takes = Real
        Origin = nan
        Least = least
        Most = most
        IsLogarithmic = false
        Rest = nan
        IsStartGiven = false
        When = []
    }

    let internal asInteger (variable: Variable) : Variable = {
        variable with
            Takes = Integer
            Least = ceil variable.Least
            Most = floor variable.Most
    }

    /// A whole number between two bounds.
    let integer (name: string) (least: float, most: float) : Variable = asInteger (real name (least, most))

    /// One of some numbers, which is sent exactly as it is given.
    let listed (name: string) (values: seq<float>) : Variable =
        let rising = Array.sort (Array.ofSeq values)
        {
            real name (Array.fold min infinity rising, Array.fold max -infinity rising) with
                Takes = Listed rising
        }

    /// One of some words that have no order. In x it is the word's index, from 0.
    let choice (name: string) (choices: seq<string>) : Variable =
        let words = Array.ofSeq choices in { real name (0.0, float (words.Length - 1)) with Takes = Choices words }

    /// The variable on a log scale, which needs values above 0.
    let logarithmic (variable: Variable) : Variable = { variable with IsLogarithmic = true }

    /// The variable with a start.
    let startingAt (start: float) (variable: Variable) : Variable = { variable with Rest = start; IsStartGiven = true }

    let internal words (variable: Variable) : string[] =
        match variable.Takes with
        | Choices words -> words
        | _ -> [||]

    /// A choice that starts as one of its words.
    let startingAs (word: string) (variable: Variable) : Variable =
        match Array.tryFindIndex ((=) word) (words variable) with
        | Some index -> startingAt (float index) variable
        | None -> invalidArg (nameof word) $"The variable '{variable.Name}' has no choice '{word}'."

    /// The variable exists only while another one exists and has one of these choices. Several conditions must all hold.
    let onlyWhen (name: string) (choices: seq<string>) (variable: Variable) : Variable = {
        variable with
            When = variable.When @ [ name, List.ofSeq choices ]
    }

    /// Real variables on linear scales, with no names.
    let internal reals (start: float[]) (box: Box option) : Variable[] =
        let bounds = box |> Option.defaultWith (fun () -> Box.unbounded start.Length)
        Array.map3
            (fun at low high -> { startingAt at (real "" (low, high)) with Origin = at })
            start
            bounds.Min
            bounds.Max

    let internal box (variables: Variable[]) : Box = {
        Min = Array.map _.Least variables
        Max = Array.map _.Most variables
    }

    /// The nearest value that the variable takes. Adding 0 turns −0 into 0.
    let internal nearest (variable: Variable) (value: float) : float =
        let within (own: float) =
            max variable.Least (min variable.Most own) + 0.0
        match variable.Takes with
        | Real -> within value
        | Listed rising -> let own = within value in rising |> Array.minBy (fun one -> abs (one - own))
        | _ -> within (round value)

    /// The value so many places up or down from one that a variable takes, or its bound. A real variable has no places.
    let internal moved (variable: Variable) (value: float) (places: float) : float =
        match variable.Takes with
        | Real -> value
        | Listed rising ->
            rising[int (
                       max 0.0 (min (float (rising.Length - 1)) (float (Array.findIndex ((<=) value) rising) + places))
                   )]
        | _ -> nearest variable (value + places)

    /// The values next to one: a place up and down, or every other choice.
    let internal adjacent (variable: Variable) (value: float) : float[] =
        (if variable.Takes.IsChoices then
             [| variable.Least .. variable.Most |]
         else
             [| moved variable value -1.0; moved variable value 1.0 |])
        |> Array.except [ value ]

    /// A value as a search sees it: on a log scale the logarithm of its ratio to the start, and in a list its place.
    let internal coordinate (variable: Variable) (value: float) : float =
        match variable.Takes with
        | _ when variable.IsLogarithmic -> log (value / variable.Origin)
        | Listed rising when rising.Length > 1 ->
            let k = min (rising.Length - 2) (defaultArg (Array.tryFindIndexBack ((>=) value) rising) 0)
            float k + (value - rising[k]) / (rising[k + 1] - rising[k])
        | _ -> value

    /// The way back, to a value that the variable takes. The starts and the bounds come out exact.
    let internal value (variable: Variable) : float -> float =
        let low, high = coordinate variable variable.Least, coordinate variable variable.Most
        let rest = coordinate variable variable.Rest
        fun at ->
            match variable.Takes with
            | _ when at <= low -> variable.Least
            | _ when at >= high -> variable.Most
            | _ when variable.IsLogarithmic ->
                nearest variable (if at = rest then variable.Rest else variable.Origin * exp at)
            | Listed rising -> rising[int (round at)]
            | _ -> nearest variable at

    /// For each variable, the choices that it depends on: each by its index, with the values that let it exist.
    let internal conditions (variables: Variable[]) : (int * float list) list[] =
        let resolved (name: string, choices: string list) =
            let parent = variables |> Array.findIndex (fun one -> one.Name = name)
            parent, [ for word in choices -> float (Array.findIndex ((=) word) (words variables[parent])) ]
        variables |> Array.map (_.When >> List.map resolved)

    /// Whether each variable exists at an x.
    let internal existing (variables: Variable[]) : float[] -> bool[] =
        let needs = conditions variables
        let rec exists (x: float[]) (i: int) =
            needs[i] |> List.forall (fun (parent, values) -> List.contains x[parent] values && exists x parent)
        fun x -> Array.init x.Length (exists x)

    /// An x with each variable that does not exist at its declared start, so that equal points are equal arrays.
    let internal canonical (variables: Variable[]) : float[] -> float[] =
        let exists = existing variables
        fun x -> Array.map3 (fun (one: Variable) isThere at -> if isThere then at else one.Rest) variables (exists x) x

    /// The box in which only the real variables that exist at an x can move from there.
    let internal holding (variables: Variable[]) (x: float[]) : Box =
        let hold (one: Variable) (isThere: bool) (at: float) =
            if isThere && one.Takes.IsReal then one else { one with Least = at; Most = at }
        box (Array.map3 hold variables (existing variables x) x)
