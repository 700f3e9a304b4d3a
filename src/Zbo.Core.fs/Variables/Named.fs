namespace Zbo.Core

open System.Collections.Generic

/// The entries of x or of y, to be read by their names.
[<Sealed>]
type Named internal (variables: Variable[], places: IReadOnlyDictionary<string, int>, exists: bool[], point: float[]) =
    let place (name: string) : int =
        match places.TryGetValue name with
        | true, i -> i
        | _ ->
            let names = variables |> Seq.truncate 12 |> Seq.map _.Name |> String.concat ", "
            raise (KeyNotFoundException $"No variable is named '{name}'. The names are: {names}.")

    let present (name: string) : int =
        match place name with
        | i when exists[i] -> i
        | _ -> raise (KeyNotFoundException $"The variable '{name}' does not exist with these choices. Ask Has first.")

    let word (i: int) : string option =
        Array.tryItem (int point[i]) (Variable.words variables[i])

    /// The value of a variable that exists. That of a choice is its index.
    member _.Item
        with get (name: string): float = point[present name]

    /// The word of a choice that exists.
    member _.Choice(name: string) : string =
        word (present name)
        |> Option.defaultWith (fun () ->
            raise (KeyNotFoundException $"The variable '{name}' is a number, and no choice."))

    /// Whether a variable exists with these choices.
    member _.Has(name: string) : bool = exists[place name]

    /// All the entries in their order.
    member _.Values: float[] = Array.copy point

    /// The name and the value of each variable that exists, with its word if it is a choice.
    member internal _.Entries: (string * float * string option)[] = [|
        for i in Dense.indicesOf exists -> variables[i].Name, point[i], word i
    |]

    override this.ToString() : string =
        this.Entries
        |> Seq.map (fun (name, value, word) -> $"{name} = {defaultArg word (Digits.variable 6 0.0 value)}")
        |> String.concat ", "

/// Reading points by name.
[<RequireQualifiedAccess>]
module internal Named =
    let reader (variables: Variable[]) : float[] -> Named =
        let places, exists =
            readOnlyDict (variables |> Array.mapi (fun i one -> one.Name, i)), Variable.existing variables
        fun point -> Named(variables, places, exists point, point)
